const TABLE_ENDING =
  /(?<=.)(\.(csv|tsv|psv|tab|txt|dat|data|jsonl|ndjson|json|xlsx|xlsm|((snappy|zstd|gz)\.)?parquet|pq)(\.gz|\.gzip)?|\.gz)$/i;

/** The client that a file's name stands for: the name without the ending of a table. */
export function clientIdOf(fileName: string): string {
  return fileName.replace(TABLE_ENDING, '');
}
