import { BlockList, isIP } from 'node:net';

export interface Address {
  host: string;
  port: number;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  return host === 'localhost' || (isIP(host) !== 0 && LOOPBACK.check(host, isIP(host) === 4 ? 'ipv4' : 'ipv6'));
}

/** Where to connect to a socket that listens on `host`. */
export function reachable({ host, port }: Address): Address {
  return { host: host === '0.0.0.0' || host === 'localhost' ? '127.0.0.1' : host === '::' ? '::1' : host, port };
}

export function formatAddress({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Reads `[host:]port` or `host`, as Node's own flags do. */
export function parseHostPort(text: string): Partial<Address> {
  if (/^\d+$/.test(text)) return { port: Number(text) };
  const [, host = text, port] = /^(.*):(\d+)$/.exec(text) ?? [];
  return { ...(host && { host: host.replace(/^\[(.*)\]$/, '$1') }), ...(port && { port: Number(port) }) };
}
