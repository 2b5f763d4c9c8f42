// Loads server.js as Vite's development server does, with the package left to Node and then taken through Vite.
import { createServer } from 'vite'

for (const ssr of [{}, { noExternal: ['wnfs-sdk'] }]) {
  const vite = await createServer({
    ssr,
    logLevel: 'warn',
    appType: 'custom',
    server: { middlewareMode: true, ws: false },
  })
  const { render } = await vite.ssrLoadModule('/server.js')
  console.log(JSON.stringify(await render()))
  await vite.close()
}
