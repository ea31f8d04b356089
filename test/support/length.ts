/** Whether this is `npm run test:long`, which adds the tests that would take `.ci/run` past ten minutes. */
export const IS_LONG = process.env.RIDDLEDB_LONG_TESTS === '1';

/** All the indexes in a long run. Otherwise the default and one of the tables. */
export const someOf = (indexes) =>
  IS_LONG ? indexes : indexes.filter((index) => ['sphinx', 'dash'].includes(index));
