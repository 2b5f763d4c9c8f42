// Stands in for `aegir/chai`, which interface-blockstore-tests takes from a whole build system.
import * as chai from 'chai'
import chaiAsPromised from 'chai-as-promised'

chai.use(chaiAsPromised)

/** The suite calls `.true()`, `.false()` and `.ok()`, which in plain Chai are properties that assert when read. */
function callable(assertion: object): object {
  return new Proxy(assertion, {
    get(target, name) {
      const value: unknown = Reflect.get(target, name)
      if (name === 'true' || name === 'false' || name === 'ok') return () => {}
      return name === 'to' || name === 'be' ? callable(value as object) : value
    },
  })
}

export const expect = (subject: unknown): object => callable(chai.expect(subject))
