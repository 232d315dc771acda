/** `root` and all that it depends on, each after its inputs. It keeps its own stack, since unrolled graphs are deep. */
export function topologicalOrder<Node>(root: Node, inputsOf: (node: Node) => readonly Node[]): Set<Node> {
  const ordered = new Set<Node>();
  const stack = [{ node: root, inputs: inputsOf(root).values() }];
  while (stack.length > 0) {
    const { node, inputs } = stack[stack.length - 1];
    const next = inputs.next();
    if (next.done) {
      ordered.add(node);
      stack.pop();
    } else if (!ordered.has(next.value)) stack.push({ node: next.value, inputs: inputsOf(next.value).values() });
  }
  return ordered;
}
