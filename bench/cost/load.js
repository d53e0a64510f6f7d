export const CONNECTIONS = 32;

/** Sends `requests` requests through an undici `client`, as fast as the service answers. */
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
