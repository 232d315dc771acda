/** The build for pages that forbid `eval` ships without types. */
declare module 'msgpackr/index-no-eval' {
  export { Packr } from 'msgpackr';
}
