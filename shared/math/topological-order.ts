/** Every node that `root` depends on, each after its inputs, and `root` last. */
export function topologicalOrder<Node>(root: Node, inputsOf: (node: Node) => readonly Node[]): Set<Node> {
  const ordered = new Set<Node>();
  const visit = (node: Node): void => {
    for (const input of inputsOf(node)) if (!ordered.has(input)) visit(input);
    ordered.add(node);
  };
  visit(root);
  return ordered;
}
