import { quantizeReply, type ReplyContext } from './compression.js';
import type { Reply } from './work.js';

/** Returns the reply as it is where the work does not ask for this transform. */
type ReplyTransform = (reply: Reply, context: ReplyContext) => Reply;

/** In the order in which they apply. */
const TRANSFORMS: readonly ReplyTransform[] = [quantizeReply];

/** The one place where a finished reply changes before it leaves a client, on a device and in a simulation alike. */
export function transformReply(reply: Reply, context: ReplyContext): Reply {
  return TRANSFORMS.reduce((current, transform) => transform(current, context), reply);
}
