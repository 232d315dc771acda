import { projectOntoBall } from '../../shared/math/projections.js';
import { addScaled } from '../../shared/math/vectors.js';
import type { Member } from '../federation/state.js';
import type { WorkRequest } from './strategy.js';

/** A member without weight sends its gradient alone, which is all that it needs to earn weight back. */
export function saddleRequest(member: Member, dual: Float32Array, parts: WorkRequest['parts']): WorkRequest {
  return member.weight > 0 ? { parts, dual } : { parts: ['gradient'] };
}

/** lambda = project onto the ball (lambda + rate * gradient) */
export function ascendDual(dual: Float32Array, gradient: Float64Array, rate: number, radius: number): void {
  addScaled(dual, rate, gradient);
  projectOntoBall(dual, radius);
}
