// Asks the daemon for one route, again and again.

const TIMEOUT_S = 8;
const RETRY_S = 3;
const HIDDEN_S = 30;

async function get(path) {
  let response;
  try {
    response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(1000 * TIMEOUT_S) });
    if (response.ok) return { value: await response.json(), error: null, status: response.status };
  } catch {
    return { error: "the daemon does not answer", status: 0 };
  }
  const body = await response.json().catch(() => null); // a proxy's error is not JSON
  return { error: body?.error ?? `HTTP status ${response.status}`, status: response.status };
}

export class Feed {
  value = null; // the last good answer, which an error does not clear
  error = null;
  status = null;
  #timer = null;
  #turn = 0;

  // `pauseS` gives the seconds between two requests. In a hidden tab only a feed with `whileHidden` goes on, slowly.
  // `meanwhile` is the value until the first answer.
  constructor(path, pauseS, onAnswer, { whileHidden = false, meanwhile = null } = {}) {
    Object.assign(this, { path, pauseS, onAnswer, whileHidden, value: meanwhile });
    this.ask();
  }

  async ask() {
    this.stop();
    const turn = this.#turn;
    const answer = await get(this.path);
    if (turn !== this.#turn) return;
    Object.assign(this, this.status === null && { value: null }, answer);
    this.#wait(this.status === 0 ? RETRY_S : this.pauseS());
    this.onAnswer();
  }

  #wait(seconds) {
    if (document.hidden && !this.whileHidden) return;
    this.#timer = setTimeout(() => this.ask(), 1000 * (document.hidden ? HIDDEN_S : seconds));
  }

  stop() {
    clearTimeout(this.#timer);
    this.#turn += 1;
  }
}
