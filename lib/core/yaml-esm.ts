// Lets packages.cts `require` the ESM build of js-yaml, which a `require` of the package's name would not give.
export * from 'js-yaml'
