// Runs in a page or in another process: the largest relative error of each vector on a backend.
export async function openVector(createModel, { topology, weights, ...vector }, options) {
  const [inputs, labels, w, v] = ['inputs', 'labels', 'w', 'v'].map((key) => Float32Array.from(vector[key]));
  const blank = weights.map((weight) => ({
    ...weight,
    values: new Float32Array(weight.values ?? weight.shape.reduce((a, b) => a * b)),
  }));
  const notes = [];
  const model = await createModel({ topology, weights: blank }, { ...options, onNote: (note) => notes.push(note) });
  const loss = model.loss(vector.objective, { inputs, labels, seed: vector.seed });
  const distance = (actual, expected) =>
    Math.max(...expected.map((x, i) => Math.abs(x - actual[i]))) / Math.max(...expected.map(Math.abs));
  const measure = async () => {
    const [{ value, gradient }, product] = await Promise.all([loss.evaluate(w), loss.hvp(w, v)]);
    const errors = [
      distance([value], [vector.loss]),
      distance(gradient, vector.gradient),
      distance(product, vector.hvp),
    ];
    return { name: vector.name, error: Math.max(...errors), on: model.backend ?? model.engine, notes };
  };
  return { model, measure };
}

export async function runVectors(createModel, vectors, options) {
  const results = [];
  for (const vector of vectors) {
    const { model, measure } = await openVector(createModel, vector, options);
    results.push(await measure());
    model.dispose();
  }
  return results;
}
