/** sum + a * b. It is fused only in the build for browsers, because that rounds differently from one processor to another. */
@inline
export function madd(sum: v128, a: v128, b: v128): v128 {
  if (ASC_FEATURE_RELAXED_SIMD) return f32x4.relaxed_madd(a, b, sum);
  return f32x4.add(sum, f32x4.mul(a, b));
}

@inline
export function addTo(address: usize, value: v128): void {
  v128.store(address, f32x4.add(v128.load(address), value));
}

@inline
export function addScalarTo(address: usize, value: f32): void {
  store<f32>(address, load<f32>(address) + value);
}

/** Stores the first `lanes` floats, or all four if `lanes` is larger. */
@inline
export function storeLanes(address: usize, value: v128, lanes: isize): void {
  if (lanes >= 4) {
    v128.store(address, value);
  } else if (lanes >= 2) {
    v128.store64_lane(address, value, 0);
    if (lanes == 3) v128.store32_lane(address, value, 2, 8);
  } else if (lanes == 1) {
    v128.store32_lane(address, value, 0);
  }
}

/** All ones in the first `lanes` lanes. */
@inline
export function laneMask(lanes: isize): v128 {
  return i32x4.lt_s(i32x4(0, 1, 2, 3), i32x4.splat(<i32>lanes));
}

@inline
export function lowPairs(a: v128, b: v128): v128 {
  return v128.shuffle<f32>(a, b, 0, 4, 1, 5);
}

@inline
export function highPairs(a: v128, b: v128): v128 {
  return v128.shuffle<f32>(a, b, 2, 6, 3, 7);
}

@inline
export function lowHalves(a: v128, b: v128): v128 {
  return v128.shuffle<f64>(a, b, 0, 2);
}

@inline
export function highHalves(a: v128, b: v128): v128 {
  return v128.shuffle<f64>(a, b, 1, 3);
}

@inline
export function sumOfLanes(lanes: v128): i32 {
  const halves = i32x4.add(lanes, highHalves(lanes, lanes));
  return i32x4.extract_lane(halves, 0) + i32x4.extract_lane(halves, 1);
}
