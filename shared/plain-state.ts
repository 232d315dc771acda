export type PlainValue =
  null | boolean | number | string | Float32Array | Float64Array | Int32Array | Uint8Array | PlainValue[] | PlainState;

/** What strategies, optimizers and objectives remember: data that can be cloned, stored and compared. */
export type PlainState = { [key: string]: PlainValue };
