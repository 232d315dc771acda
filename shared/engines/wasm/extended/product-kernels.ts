import type { Address } from '../kernels.js';

type Range = [start: number, end: number];
type Tiles = [geometry: Address, firstTile: number, tiles: number];

/** Products and convolutions. They write nothing outside their results, so threads can run them side by side. */
export interface ProductKernels {
  /** Gives this instance the WORKSPACE_BYTES that these kernels work in. */
  setWorkspace(address: Address): void;

  /** C = A B, or C += A B. One stride of A, and one of B, must be 1. */
  product(
    c: Address,
    cRow: number,
    a: Address,
    aRow: number,
    aColumn: number,
    b: Address,
    bRow: number,
    bColumn: number,
    rows: number,
    columns: number,
    depth: number,
    add: boolean,
  ): void;

  /** For a range of output pixels. */
  addConvolution(y: Address, x: Address, w: Address, geometry: Address, ...pixels: Range): void;
  addConvolutionInputGradient(dx: Address, dy: Address, w: Address, geometry: Address, ...pixels: Range): void;
  /** For a range of the elements of a patch. */
  addConvolutionWeightGradient(
    dw: Address,
    x: Address,
    dy: Address,
    geometry: Address,
    pixels: number,
    ...elements: Range
  ): void;

  /** Each pixel has an offset in x, and the start and end of its taps: pairs of a further offset and one in w. */
  addDepthwise(y: Address, x: Address, w: Address, table: Address, pixels: number, channels: number): void;
  /** Each run of pixels has its offsets in dw, x and dy, and its length. */
  addDepthwiseWeightGradient(
    dw: Address,
    x: Address,
    dy: Address,
    table: Address,
    runs: number,
    xStep: number,
    dyStep: number,
    channels: number,
  ): void;
  /** Sets y to each element of x, `times` times over. */
  repeatElements(y: Address, x: Address, count: number, times: number): void;
  /** The transpose of repeatElements: it adds to x. */
  addRepeatedElements(y: Address, x: Address, count: number, times: number): void;

  /** Winograd's transform of a range of the tiles, laid out by columns for a weight gradient. */
  transformTiles(v: Address, x: Address, ...rest: [...Tiles, byColumns: boolean, ...Range]): void;
  /** Adds one or two convolutions of transformed tiles, for 16 filters. `flipped` gives their transposes. */
  addWinograd(
    y: Address,
    v: Address,
    w: Address,
    v2: Address,
    w2: Address,
    ...rest: [...Tiles, flipped: boolean, firstFilter: number]
  ): void;
  addWinogradWeightGradient(dw: Address, v: Address, dy: Address, ...rest: [...Tiles, firstFilter: number]): void;
}
