import { hiddenField } from '../../core/hidden-fields.js';
import { End } from './end.js';
import { notesOf } from './notes.js';

/** The fields of Node's web streams, readers and controllers that are read here. The standard has no way to look. */
interface WebState {
  state: string;
  stream?: object;
  disturbed: boolean;
  reader?: object;
  controller: { desiredSize: number | null };
  queue: { length: number };
  readRequests?: { length: number };
  readIntoRequests?: { length: number };
}

export const webStateOf = hiddenField<WebState>('kState');

export function webOutlet(stream: object): End {
  return (notesOf(stream).outlet ??= new WebOutlet(stream));
}

export function webInlet(stream: object): End {
  return (notesOf(stream).inlet ??= new WebInlet(stream));
}

class WebOutlet extends End {
  protected isDone(stream: object): boolean {
    return webStateOf(stream)?.state !== 'readable';
  }

  isFull(stream: object): boolean {
    return webStateOf(stream)!.controller.desiredSize! <= 0;
  }

  override flow(stream: object): 'moving' | 'unread' | 'paused' {
    const { reader } = webStateOf(stream)!;
    if (!reader) return 'unread';
    const { readRequests, readIntoRequests } = webStateOf(reader)!;
    if ((readRequests ?? readIntoRequests)?.length) return 'moving';
    return this.feeds.length > 0 || this.wasRead(stream) ? 'paused' : 'unread';
  }

  override needsReader(): boolean {
    return true;
  }

  override wasRead(stream: object): boolean {
    return webStateOf(stream)!.disturbed;
  }

  override level(stream: object): number {
    return -webStateOf(stream)!.controller.desiredSize!;
  }
}

class WebInlet extends End {
  protected isDone(stream: object): boolean {
    return webStateOf(stream)?.state !== 'writable';
  }

  /** A chunk stays in the queue until it has been written. */
  isFull(stream: object): boolean {
    return webStateOf(webStateOf(stream)!.controller)!.queue.length > 0;
  }
}
