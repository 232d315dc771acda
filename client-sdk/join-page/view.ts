import { messageOf } from '../../shared/errors.js';
import { clearedSentence } from '../../shared/findings/finding.js';
import type { SuspectRow } from '../../shared/findings/suspect-rows.js';
import { bytes } from '../../shared/format.js';
import type { ClientEvents, ClientRoundReport, Listeners, Status } from '../api.js';

const MAX_NOTES = 20;
const MAX_POINTS = 400;
const MIN_TRANSFER_SHOWN = 2e5;
const HEADINGS: Readonly<Record<Status['phase'], string>> = {
  connecting: 'Connecting',
  preparing: 'Reading your file',
  waiting: 'Contributing',
  training: 'Contributing',
  paused: 'Paused',
  finished: 'The run has finished. Thank you.',
  stopped: 'Stopped',
};

export function element<Type extends Element = HTMLElement>(id: string): Type {
  const found = document.querySelector<Type>(`#${id}`);
  if (found === null) throw new Error(`The page has no #${id}.`);
  return found;
}

/** Only ever as text: names and messages come from files and from the coordinator. */
export function show(id: string, text: string): void {
  element(id).textContent = text;
}

function create(tag: string, ...children: (Node | string)[]): HTMLElement {
  const created = document.createElement(tag);
  created.append(...children);
  return created;
}

/** The live panel of one session. */
export class SessionView {
  readonly listeners: Listeners = {
    status: (status) => this.showStatus(status),
    encoding: (progress) => this.showEncoding(progress),
    transfer: ({ direction, done, total, cancelled }) => {
      // Shorter ones would only flicker.
      const isShown = done < total && !cancelled && total > MIN_TRANSFER_SHOWN;
      show('transfer', isShown ? `${direction}ing ${bytes(done)} of ${bytes(total)}` : '');
    },
    round: (report) => this.showRound(report),
    weight: (event) => this.showWeight(event),
    findings: (event) => this.showFindings(event),
    privacy: ({ epsilon }) => document.querySelector('#spent')?.replaceChildren(`${Math.ceil(100 * epsilon) / 100}`),
    masking: ({ bytesSent }) => this.addSent(bytesSent),
    note: (note) => this.addNote(note),
    error: (error) => this.addNote(error.message),
  };

  private history: ClientEvents['weight'][] = [];
  private counted = 0;
  private bytesSent = 0;
  private who = '';
  private hasFindings = false;
  private hasNoWeight = false;
  private status: Status = { phase: 'connecting', round: 0, rounds: 0 };

  constructor() {
    for (const id of ['weight', 'rows']) show(id, '–');
    for (const id of ['area', 'line']) element(id).removeAttribute('points');
    show('counted', '0');
    for (const id of ['notes', 'findings', 'suspects', 'transfer']) show(id, '');
    for (const id of ['cleared', 'list']) element(id).hidden = true;
    show('sent', 'none');
  }

  showClient(id: string, rows: number): void {
    this.who = `You are “${id}”.`;
    if (rows > 0) show('rows', rows.toLocaleString('en'));
    this.showStatus(this.status);
  }

  async showSuspects(listing: Promise<readonly SuspectRow[]>): Promise<void> {
    const line = (tag: string, ...cells: unknown[]): HTMLElement =>
      create('tr', ...cells.map((cell) => create(tag, String(cell))));
    try {
      const rows = (await listing).map((row) => line('td', row.file ?? row.line, row.label, row.prediction));
      const table = create('table', line('th', 'Line or file', 'Your label', 'Looks like'), ...rows);
      element('suspects').replaceChildren(rows.length > 0 ? table : 'The model contradicts none of your labels.');
    } catch (error) {
      show('suspects', messageOf(error));
    }
  }

  private showFindings({ findings, clearedIn }: ClientEvents['findings']): void {
    this.hasFindings = findings.some(({ kind }) => kind !== 'newcomer');
    element('findings').replaceChildren(...findings.map(({ message }) => create('li', message)));
    element('cleared').hidden = clearedIn === undefined;
    show('cleared', clearedSentence(clearedIn ?? 0));
    this.showStatus(this.status);
  }

  private heading(phase: Status['phase']): string {
    const trouble = this.hasNoWeight ? 'Your updates have no weight' : this.hasFindings && 'Please check your data';
    element('session').classList.toggle('troubled', Boolean(trouble));
    if (trouble && phase === 'finished') return `The run has finished. ${trouble}.`;
    return ((phase === 'waiting' || phase === 'training') && trouble) || HEADINGS[phase];
  }

  private showStatus(status: Status): void {
    const { phase, detail, round, rounds } = status;
    this.status = status;
    const doing: Partial<Record<Status['phase'], string>> = {
      connecting: detail && `The coordinator is out of reach (${detail}). Trying again.`,
      waiting: detail ? `Waiting: ${detail}.` : 'Keep this tab open.',
      training: 'Keep this tab open.',
      paused: 'Nothing is computed or sent, and you stay enrolled.',
      finished: 'You can close this tab.',
    };
    show('phase', this.heading(phase));
    show('detail', `${this.who} ${doing[phase] ?? ''}`);
    show('rounds', rounds > 0 ? `${round} of ${rounds} rounds done` : '');
    show('pause', phase === 'paused' ? 'Resume' : 'Pause');
    show('leave', phase === 'finished' ? 'Back' : 'Leave');
    element('list').hidden = this.who === '' || round === 0;
    element('pause').hidden = this.who === '' || phase === 'finished';
    element<HTMLProgressElement>('progress').value = rounds > 0 ? round / rounds : 0;
  }

  private showEncoding({ stage, done, total }: ClientEvents['encoding']): void {
    const isDownload = stage === 'download';
    show('phase', isDownload ? 'Downloading the encoder' : 'Encoding your rows');
    show('rounds', isDownload ? `${bytes(done)} of ${bytes(total)}` : `${done} of ${total} rows`);
    element<HTMLProgressElement>('progress').value = done / total;
  }

  private addSent(count: number): void {
    this.bytesSent += count;
    if (this.bytesSent > 0) show('sent', bytes(this.bytesSent));
  }

  private showRound({ verdict, reason, bytesSent }: ClientRoundReport): void {
    this.addSent(bytesSent);
    if (verdict === 'counted') show('counted', String(++this.counted));
    else if (this.status.phase !== 'paused') this.addNote(`A round was ${verdict}: ${reason}.`);
  }

  private showWeight(event: ClientEvents['weight']): void {
    // Nobody has a weight before the first round.
    if (event.round === 0) return;
    show('weight', `${(100 * event.weight).toFixed(1)}%`);
    this.hasNoWeight = event.weight === 0 || (this.hasFindings && event.weight < 5e-4);
    this.showStatus(this.status);
    if (this.history.length >= MAX_POINTS) this.history = this.history.filter((_, i) => i % 2 === 0);
    this.history.push(event);
    const first = this.history[0].round;
    const top = Math.max(1e-9, ...this.history.map(({ weight }) => weight));
    const points = this.history
      .map(({ round, weight }) => `${(100 * (round - first)) / (event.round - first || 1)},${40 - (38 * weight) / top}`)
      .join(' ');
    element('line').setAttribute('points', points);
    if (event.round > first) element('area').setAttribute('points', `0,40 ${points} 100,40`);
  }

  private addNote(text: string): void {
    const notes = element('notes');
    if ([...notes.children].some((note) => note.textContent === text)) return;
    if (notes.children.length >= MAX_NOTES) notes.firstElementChild?.remove();
    notes.append(create('li', text));
  }
}
