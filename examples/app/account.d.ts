/** Made by start.mjs. */
declare module 'virtual:account' {
  const account: { url: string; token: string; key: string }
  export default account
}
