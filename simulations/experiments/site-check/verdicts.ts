/** The warnings on the clean tables that are true, by table, kind and columns, each with its reason. Model-labelled. */
export const TRUE_WARNINGS: Readonly<Record<string, string>> = {
  'PimaIndiansDiabetes sentinel pressure': 'a blood pressure of 0 stands for "unknown"',
  'concrete shared-rows': 'the table repeats whole records, measured strength included',
  'Sacramento range longitude': 'a town far east of the validation rows is clipped, though its unit is right',
};
