// A module hook that gives the package the primitives that browsers get.
export function resolve(specifier, context, next) {
  const portable = new URL('../dist/crypto/portable.js', import.meta.url).href
  return next(specifier === '#platform' ? portable : specifier, context)
}
