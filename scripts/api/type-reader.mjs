// What the comparison needs to know of a type, asked of the compiler.
import { ModifierFlags, SymbolFlags, TypeFlags } from 'typescript/sync'

const NAMED = SymbolFlags.Class | SymbolFlags.Interface
const HIDDEN = ModifierFlags.Private | ModifierFlags.Protected

const isPublic = (declaration) => !(declaration?.resolve().modifierFlags & HIDDEN)
const isPrivateField = ({ name }) => /^(__)?#/.test(name)

export const alternativesOf = (type) => (type.isUnionType() ? type.getTypes() : [type])
export const isNullish = (type) => Boolean(type.flags & (TypeFlags.Undefined | TypeFlags.Null))
export const isVoid = (type) => Boolean(type.flags & TypeFlags.Void)

/** The name of an interface or class, also where something is added to it with `&`. */
export function nameOf(type) {
  if (type.isIntersectionType()) return type.getTypes().map(nameOf).find(Boolean)
  const symbol = type.getSymbol()
  return symbol?.flags & NAMED ? symbol.name : undefined
}

export class TypeReader {
  #checker
  #folders

  /** What is declared outside the folders belongs to the language or to a library. */
  constructor(checker, folders) {
    this.#checker = checker
    this.#folders = folders.map((folder) => `${folder.replaceAll('\\', '/').toLowerCase()}/`)
  }

  print = (type) => this.#checker.typeToString(type)
  isAssignable = (source, target) => this.#checker.isTypeAssignableTo(source, target)

  /** An object type that the package spells out, as opposed to `string`, `Promise` or `CID`. */
  isOwnObject(type) {
    if (type.isIntersectionType()) return true
    if (!type.isObjectType() || type.isTupleType()) return false
    if (!nameOf(type)) return true
    const file = type.getSymbol().declarations[0].path.toLowerCase()
    return this.#folders.some((folder) => file.startsWith(folder))
  }

  /** Nobody else can make an object with private fields. */
  isNominal = (type) => type.getProperties().some(isPrivateField)

  /** Equal for `Promise<A>` and `Promise<B>`, and for the `CID` of two copies of multiformats. */
  containerOf(type) {
    if (type.isTupleType()) return `[${type.getTarget().elementFlags.join()}]`
    if (type.isIndexedAccessType()) return 'lookup'
    return this.isOwnObject(type) ? undefined : nameOf(type)
  }

  contentsOf(type) {
    if (type.isIndexedAccessType()) return [type.getObjectType(), type.getIndexType()]
    return type.isTypeReference() ? this.#checker.getTypeArguments(type) : []
  }

  constraintOf = (parameter) => parameter.getConstraint() ?? this.#checker.getUnknownType()

  /** Public properties and index signatures, by the text that follows the type's name to reach them. */
  membersOf(type) {
    const properties = type
      .getProperties()
      .filter((symbol) => !isPrivateField(symbol) && isPublic(symbol.valueDeclaration))
      .map((symbol) => [`.${symbol.name}`, this.#property(symbol)])
    const indexes = type
      .getIndexInfos()
      .map(({ keyType, valueType, isReadonly }) => [
        `[${this.print(keyType)}]`,
        { type: valueType, isOptional: true, isReadonly },
      ])
    return new Map([...properties, ...indexes])
  }

  callsOf = (type) => type.getCallSignatures().map((signature) => this.#signature(signature))

  constructorsOf(type) {
    return type
      .getConstructSignatures()
      .filter(({ declaration, isAbstract }) => isPublic(declaration) && !isAbstract)
      .map((signature) => this.#signature(signature))
  }

  #property(symbol) {
    return {
      type: this.#checker.getTypeOfSymbol(symbol),
      isOptional: Boolean(symbol.flags & SymbolFlags.Optional),
      isReadonly: this.#checker.isReadonlySymbol(symbol),
    }
  }

  #signature(signature) {
    return {
      typeParameters: signature.getTypeParameters(),
      parameters: signature.getParameters().map((symbol) => this.#parameter(symbol)),
      result: signature.getReturnType(),
    }
  }

  #parameter(symbol) {
    const { questionToken, dotDotDotToken } = symbol.valueDeclaration.resolve()
    return {
      name: symbol.name,
      type: this.#checker.getTypeOfSymbol(symbol),
      isOptional: Boolean(questionToken ?? dotDotDotToken),
      isRest: Boolean(dotDotDotToken),
    }
  }
}
