import { Pool } from 'undici';
import { median } from '../support/measure.js';
import { start } from './child.js';

export const CONNECTIONS = 32;
const WARM_UP_BURSTS = 20;

/**
 * CPU per request, all threads included, of a service with and without the watchdog. The two run side by side and take
 * short bursts in turn, so that a change in the machine's speed falls on both. Each pair is a fresh draw of the JIT.
 */
export async function compareServices(route, { pairs, bursts, requests, env, watched = true }) {
  const results = [];
  for (let pair = 0; pair < pairs; pair++) {
    const services = await Promise.all([false, watched].map((each) => startService(route, each, env)));
    try {
      results.push(await comparePair(services, bursts, requests));
    } finally {
      await Promise.all(services.map((service) => service.stop()));
    }
  }
  const ratios = results.map(([bare, other]) => other / bare);
  return {
    unwatchedUs: median(results.map(([bare]) => bare)),
    watchedUs: median(results.map(([, other]) => other)),
    ratio: median(ratios),
    range: [Math.min(...ratios), Math.max(...ratios)],
  };
}

async function comparePair(services, bursts, requests) {
  const totals = [0, 0];
  for (let burst = -WARM_UP_BURSTS; burst < bursts; burst++) {
    for (const side of burst % 2 === 0 ? [0, 1] : [1, 0]) {
      const us = await services[side].burst(requests);
      if (burst >= 0) totals[side] += us;
    }
  }
  return totals.map((us) => us / bursts / requests);
}

async function startService(route, watched, env) {
  const program = start('service', { watched, args: [route], env });
  const client = new Pool(await program.next(), { connections: CONNECTIONS });
  const cpu = async () => {
    program.ask();
    const { user, system } = await program.next();
    return user + system;
  };
  return {
    async burst(requests) {
      const before = await cpu();
      await load(client, requests);
      return (await cpu()) - before;
    },
    async stop() {
      await client.close();
      await program.stop();
    },
  };
}

export function load(client, requests, folder = '/items') {
  let sent = 0;
  const connection = async () => {
    while (sent < requests) {
      const { statusCode, body } = await client.request({ method: 'GET', path: `${folder}/${sent++}` });
      if (statusCode !== 200) throw new Error(`The service answered ${statusCode}: ${await body.text()}`);
      await body.dump();
    }
  };
  return Promise.all(Array.from({ length: CONNECTIONS }, connection));
}
