export class UnauthorizedError extends Error {}

/** The coordinator's API. Paths are relative, so that a proxy may put the page under a prefix. */
export class OperatorApi {
  constructor(private readonly token: string) {}

  async request(path: string, init: RequestInit = {}): Promise<Response> {
    if (!/^[\x20-\xff]+$/.test(this.token)) throw new UnauthorizedError();
    const response = await fetch(`api/${path}`, { ...init, headers: { Authorization: `Bearer ${this.token}` } });
    if (response.status === 401) throw new UnauthorizedError();
    if (response.ok) return response;
    const body: unknown = await response.json().catch(() => undefined);
    const hasMessage = typeof body === 'object' && body !== null && 'error' in body;
    throw new Error(hasMessage ? String(body.error) : `The coordinator answered with status ${response.status}.`);
  }

  /** The page and the API are one release of one server, so an answer has its declared type. */
  async get<Answer>(path: string, query: Iterable<readonly [string, string]> = []): Promise<Answer> {
    const search = new URLSearchParams([...query].map((pair) => [...pair]));
    return (await this.request(`${path}?${search}`, { signal: AbortSignal.timeout(30_000) })).json();
  }

  async post(path: string, body: object = {}): Promise<void> {
    await this.request(path, { method: 'POST', body: JSON.stringify(body) });
  }
}
