import type { Random } from '../../shared/math/random.js';

export const TOPICS: readonly string[] = ['account', 'billing', 'delivery'];
const SUBJECTS: readonly (readonly string[])[] = [
  ['my password', 'the login page', 'my profile', 'the code to sign in', 'my user name', 'the reset link'],
  ['my invoice', 'the refund', 'the charge on my card', 'the monthly fee', 'my receipt', 'the discount'],
  ['my parcel', 'the courier', 'the tracking number', 'the shipment', 'the box', 'the shipping address'],
];
const VAGUE_SUBJECTS: readonly string[] = ['my order', 'your email', 'the app'];
const OPENINGS: readonly string[] = ['Hello,', 'Hi,', 'Good morning,', 'Sorry, but', 'Once again'];
const COMPLAINTS: readonly string[] = ['I have a question about', 'something is wrong with', 'I need help with'];
const CLOSINGS: readonly string[] = ['Thanks.', 'Please call me.', 'It is urgent.', 'Can you look into it?'];

/** A message to a help desk. One in ten does not show its topic. */
export function message(topic: number, random: Random): string {
  const pick = (phrases: readonly string[]): string => phrases[random.below(phrases.length)];
  const subject = pick(random.uniform() < 0.1 ? VAGUE_SUBJECTS : SUBJECTS[topic]);
  return `${pick(OPENINGS)} ${pick(COMPLAINTS)} ${subject}. ${pick(CLOSINGS)}`;
}
