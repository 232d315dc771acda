import { SteelyardError } from '../../errors.js';

const EXPORT = 'Export its table as CSV.';
const UNPACK = 'Unpack it, and give the table inside.';
const RESAVE = 'Save it as .xlsx or CSV.';
const FROM_PYTHON = 'Load it in Python, and write it as CSV or Parquet with column names.';
const FROM_R = 'Load it in R, and write it with write.csv.';
const NO_TABLE = 'Give a table, such as a CSV file.';

type Format = readonly [mark: RegExp, what: string, advice: string];

/** Each mark is matched against the file's first bytes, written as two hexadecimal digits each. */
const BINARY_FORMATS: readonly Format[] = [
  [
    /^d0cf11e0/,
    'an old (.xls) or password-protected spreadsheet workbook',
    'Save it as .xlsx or CSV, without a password.',
  ],
  [/^(fffe0000|0000feff)/, 'UTF-32 text', 'Save it as UTF-8.'],
  [/^.{514}7573746172(00|2020)/, 'a tar archive', UNPACK],
  [/^425a683.(314159|177245)/, 'compressed with bzip2', UNPACK],
  [/^fd377a585a00/, 'compressed with xz', UNPACK],
  [/^28b52ffd/, 'compressed with zstd', UNPACK],
  [/^04224d18/, 'compressed with LZ4', UNPACK],
  [/^1f8b08/, 'compressed twice with gzip', UNPACK],
  [/^377abcaf271c/, 'a 7z archive', UNPACK],
  [/^526172211a07/, 'a RAR archive', UNPACK],
  [/^(.{1024})?894844460d0a/, 'an HDF5 file (or MATLAB 7.3, or NetCDF 4)', FROM_PYTHON],
  [/^4344460[125]/, 'a NetCDF file', FROM_PYTHON],
  [/^(4152524f573100|4645413100|ffffffff.{4}0000)/, 'a Feather or Arrow file', FROM_PYTHON],
  [/^4f626a01/, 'an Avro file', FROM_PYTHON],
  [/^4f5243[01]/, 'an ORC file', FROM_PYTHON],
  [/^50415245[01]/, 'an encrypted Parquet file', 'Save it without encryption.'],
  [/^934e554d5059/, 'a NumPy array (.npy)', FROM_PYTHON],
  [/^800[2-5]/, 'a Python pickle', FROM_PYTHON],
  [/^(580a0000000[23]|5244[4158]{2}3[23]0a)/, 'an R data file (.rds or .RData)', FROM_R],
  [/^0{24}c2ea8160/, 'a SAS data set', EXPORT],
  [/^(6[89a-f]|7[0-3])0[12]0100/, 'a Stata data set', EXPORT],
  [/^.{16}4455434b..00/, 'a DuckDB database', EXPORT],
  [/^89504e47/, 'a PNG image', NO_TABLE],
  [/^ffd8ff/, 'a JPEG image', NO_TABLE],
  [/^474946383[79]61/, 'a GIF image', NO_TABLE],
  [/^(49492a00|4d4d002a)/, 'a TIFF image', NO_TABLE],
  [/^52494646.{8}57454250/, 'a WebP image', NO_TABLE],
  [/^424d.{8}00000000/, 'a BMP image', NO_TABLE],
  [/^.{256}4449434d0200/, 'a DICOM image', NO_TABLE],
];

/** Each mark is matched against the file's first characters. */
const TEXT_FORMATS: readonly Format[] = [
  [/^SQLite format 3/, 'an SQLite database', EXPORT],
  [/^.{4}Standard (Jet|ACE) DB/s, 'an Access database', EXPORT],
  [/^\$FL[23]@/, 'an SPSS data set', EXPORT],
  [/^<stata_dta>/, 'a Stata data set', EXPORT],
  [/^HEADER RECORD\*{7}/, 'a SAS transport file', EXPORT],
  [/^MATLAB \d\.\d MAT-file/, 'a MATLAB file', EXPORT],
  [/^%PDF-\d/, 'a PDF document', NO_TABLE],
  [/^\{\\rtf/, 'an RTF document', NO_TABLE],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer', 'Fetch the file itself with "git lfs pull".'],
  [/^\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|body|meta|div|table)(>(?![,;\t])|\s)/i, 'an HTML page', EXPORT],
  [/^\s*<(\?xml|!--|!doctype|[\w:.-]+(\s[^<>]*)?>\s*<\w[^<>]*>[\s\S]*<\/)/i, 'an XML file', EXPORT],
  [/^[ \t]*@relation[ \t]+\S/im, 'an ARFF file', "Convert it to CSV, as with Weka's CSVSaver."],
  [/^(#.*\n)*([-+\d.,e]+( +qid:\d+)?([ \t]+\d+:[-+\d.e]+)+ *(#.*)?\r?\n){2}/, 'a LibSVM file', FROM_PYTHON],
  [/^[-+\d.,e]+( +qid:\d+)?( +\d+:[-+\d.e]+){3}/, 'a LibSVM file', FROM_PYTHON],
  [/^%%MatrixMarket/, 'a Matrix Market file', FROM_PYTHON],
];

const ZIP_FORMATS: readonly Format[] = [
  [/^content\.xml$/, 'an OpenDocument file (.ods)', RESAVE],
  [/^xl\/workbook\.bin$/, 'a binary Excel workbook (.xlsb)', RESAVE],
  [/\.iwa$/, 'an Apple Numbers file', RESAVE],
  [/^(word|ppt)\/.*\.xml$/, 'a Word or PowerPoint document', NO_TABLE],
  [/\.npy$/, 'a NumPy archive (.npz)', FROM_PYTHON],
  [/\/data\.pkl$/, 'a PyTorch file', FROM_PYTHON],
];

function refusal(name: string, what: string, advice: string): SteelyardError {
  return new SteelyardError(`${name} is ${what}, which Steelyard does not read. ${advice}`);
}

/** The error for a file whose first block shows a format that is not read, if it does. */
export function formatRefusal(name: string, block: Uint8Array): SteelyardError | undefined {
  const hex = Array.from(block.subarray(0, 520), (byte) => byte.toString(16).padStart(2, '0')).join('');
  const utf16 = hex.startsWith('fffe') ? 'utf-16le' : hex.startsWith('feff') ? 'utf-16be' : undefined;
  const text = new TextDecoder(utf16).decode(block.subarray(0, 2 ** 15));
  const format = BINARY_FORMATS.find(([mark]) => mark.test(hex)) ?? TEXT_FORMATS.find(([mark]) => mark.test(text));
  return format && refusal(name, format[1], format[2]);
}

/** The error for a zip archive that is no .xlsx workbook, by the names of its parts. */
export function zipRefusal(name: string, parts: readonly string[]): SteelyardError {
  const format = ZIP_FORMATS.find(([mark]) => parts.some((part) => mark.test(part)));
  return refusal(name, format?.[1] ?? 'a zip archive', format?.[2] ?? UNPACK);
}
