export function clip(value: number, least: number, most: number): number {
  return Math.min(most, Math.max(least, value));
}

export function sigmoid(z: number): number {
  const decay = Math.exp(-Math.abs(z));
  return (z >= 0 ? 1 : decay) / (1 + decay);
}

export function softplus(z: number): number {
  return Math.max(z, 0) + Math.log1p(Math.exp(-Math.abs(z)));
}
