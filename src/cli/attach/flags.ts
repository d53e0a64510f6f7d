/** What a process's own flags say of its inspector. */
import { readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { unlessGone } from '../../core/gone.js';
import { argumentsOf, readProc } from '../processes.js';
import { type Address, isLoopback, parseHostPort } from './ports.js';

export interface InspectorFlags {
  /** Where it would listen. Port 0 is any free one. Absent if a title has overwritten the command line. */
  address?: Address;
  /** A host that is not loopback, if any flag names one. */
  exposedHost?: string;
  /** Whether `--disable-sigusr1` makes it deaf to the signal. */
  isDeaf: boolean;
  /** The flag that gives the signal another use, or keeps the inspector from being found. */
  obstacle?: string;
}

const NODES_DEFAULT: Address = { host: '127.0.0.1', port: 9229 };
const TAKES_NEXT =
  /^--(inspect-port|debug-port|inspect-publish-uid|(heapsnapshot|report)-signal|env-file(-if-exists)?)$/;
const USES_SIGNAL = /^--(heapsnapshot|report)-signal$/;
const GIVES_ADDRESS = /^--(inspect(-port|-brk|-wait)?|debug-port)$/;

export function inspectorFlagsOf(pid: number): InspectorFlags {
  const [program = '', ...args] = argumentsOf(pid);
  const fromFiles = flagsIn(args)
    .filter(([name]) => name.startsWith('--env-file'))
    .map(([, file = '']) => (file.startsWith('/') ? `/proc/${pid}/root${file}` : `/proc/${pid}/cwd/${file}`))
    .map((path) => unlessGone(() => (parseEnv(readFileSync(path, 'utf8')) as NodeJS.ProcessEnv).NODE_OPTIONS));
  const fromEnvironment = /(?:^|\0)NODE_OPTIONS=([^\0]*)/.exec(readProc(pid, 'environ'))?.[1];
  const options = (fromEnvironment ?? fromFiles.findLast(Boolean) ?? '').replaceAll('"', '').split(/\s+/);
  const flags = readFlags([...options, ...args]);
  const isRetitled = args.length === 0 && program !== '';
  return isRetitled ? { ...flags, address: undefined } : flags;
}

/** The script's own arguments cannot be told from Node's, so each is taken as Node's wherever that is the safer guess. */
export function readFlags(words: string[]): InspectorFlags {
  const flags = flagsIn(words);
  const addresses = flags.flatMap(([name, value]) => (value && GIVES_ADDRESS.test(name) ? parseHostPort(value) : []));
  const obstacle = flags.find(([name, value]) =>
    name === '--inspect-publish-uid' ? !value?.includes('http') : USES_SIGNAL.test(name) && value === 'SIGUSR1',
  );
  return {
    address: Object.assign({ ...NODES_DEFAULT }, ...addresses),
    exposedHost: addresses.find(({ host }) => host !== undefined && !isLoopback(host))?.host,
    isDeaf: flags.some(([name]) => name === '--disable-sigusr1'),
    obstacle: obstacle?.filter(Boolean).join('='),
  };
}

function flagsIn(words: string[]): [name: string, value: string | undefined][] {
  return words.flatMap((word, at) => {
    const [, spelling, value] = /^(--[^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const name = spelling?.replaceAll('_', '-');
    return name ? [[name, value ?? (TAKES_NEXT.test(name) ? words[at + 1] : undefined)]] : [];
  });
}
