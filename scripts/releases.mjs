// Every release, with the commit that it was made from. The suite `release` and `npm run api` hold today's code to each.
export const releases = [{ version: '0.1.0', commit: '54631dbfa62619a7b6f230303fd4c5ac00b077ce' }]
