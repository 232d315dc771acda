export default {
  // A module worker can be split, so that TensorFlow.js is fetched only by models that need it.
  worker: { format: 'es' },
  // Only because this example links to the repository instead of installing the package.
  server: { fs: { allow: ['.', '../../dist', '../../node_modules'] } },
};
