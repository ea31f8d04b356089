// Checks that each folder of src/ imports only the layers below it, and that no shipped file needs a
// development package. An argument names another checkout to check.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const BELOW_ENGINE = ['errors', 'media', 'log', 'index', 'recovery'];
const MAY_IMPORT = new Map([
  ['errors', []],
  ['media', ['errors']],
  ['log', ['errors', 'media']],
  // An index reaches keys through an interface, so that it works without a log.
  ['index', ['errors', 'media']],
  ['recovery', ['errors', 'media', 'log', 'index']],
  ['engine', BELOW_ENGINE],
  ['join', [...BELOW_ENGINE, 'engine']],
  ['cache', [...BELOW_ENGINE, 'engine']],
  ['tools', [...BELOW_ENGINE, 'engine', 'join', 'cache']],
]);
const NOT_SHIPPED = join('tools', 'bench') + sep;
const SPECIFIER = /\b(?:from|import|(?:import|require)\s*\()\s*(['"`])([^'"`\n]+)\1/g;

const root = process.argv[2] ?? dirname(dirname(fileURLToPath(import.meta.url)));
const { devDependencies = {}, peerDependencies = {} } = JSON.parse(
  readFileSync(join(root, 'package.json'), 'utf8'),
);

/** What is wrong with one import of a file, whose path is relative to src/. */
function faultOf(file, specifier) {
  const shipped = !file.startsWith(NOT_SHIPPED);
  if (!specifier.startsWith('.')) {
    const [name] = /^(@[^/]+\/)?[^/]*/.exec(specifier);
    const forDevelopment = Object.hasOwn(devDependencies, name) && !Object.hasOwn(peerDependencies, name);
    return shipped && forDevelopment ? `${name} is only a development dependency` : undefined;
  }
  const target = join(dirname(file), specifier);
  if (target === join('..', 'package.json')) return undefined;
  if (shipped && (target + sep).startsWith(NOT_SHIPPED)) return 'the benchmarks are not shipped';
  const [from, to] = [file, target].map((path) => path.split(sep)[0]);
  return from === to || MAY_IMPORT.get(from).includes(to) ? undefined : `${from} may not import ${to}`;
}

function faultsIn(file) {
  if (!MAY_IMPORT.has(file.split(sep)[0])) return [`src/${file}: not in one of the layers`];
  const text = readFileSync(join(root, 'src', file), 'utf8');
  return [...text.matchAll(SPECIFIER)].flatMap(({ 2: specifier, index }) => {
    const fault = faultOf(file, specifier);
    return fault ? [`src/${file}:${text.slice(0, index).split('\n').length}: ${fault}`] : [];
  });
}

const files = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => /\.[cm]?ts$/.test(file));
const faults = files.sort().flatMap(faultsIn);
for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
