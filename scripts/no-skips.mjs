// A Vitest reporter that fails the run if a test was skipped, so that CI cannot pass by leaving one out.
export default class NoSkips {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')])
    for (const test of skipped) console.error(`Skipped: ${test.module.moduleId} > ${test.fullName}`)
    if (skipped.length > 0) process.exitCode = 1
  }
}
