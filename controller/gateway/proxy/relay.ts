// Passes an answer on to the client as it comes.
import type { IncomingMessage } from 'node:http';
import type { Call } from './call.js';
import { responseHeaders } from './headers.js';
import type { Exchange } from './send.js';

const END_MARK = '[DONE]';
const TAIL_BYTES = 64;

/** In a stream with neither length nor chunks, as mlx_lm sends, only the missing end mark shows a crash. */
function needsEndMark(call: Call, { headers, statusCode }: IncomingMessage): boolean {
  const framed = headers['transfer-encoding'] ?? headers['content-length'];
  if (framed !== undefined || headers['content-encoding'] !== undefined || statusCode !== 200) return false;
  return /^\/v1\/(chat\/)?completions$/.test(call.path) && /^text\/event-stream/.test(headers['content-type'] ?? '');
}

/** Ends when the upstream has no more to send; gives false if the answer was cut short. */
export function relay(
  call: Call,
  answer: IncomingMessage,
  label: string,
  exchange: Exchange,
  onBytes?: () => void,
): Promise<boolean> {
  const { response } = call;
  const headers = [...responseHeaders(answer), ...call.corsHeaders, 'x-castellan-upstream', label];
  try {
    response.writeHead(answer.statusCode ?? 502, answer.statusMessage, headers);
  } catch (error) {
    answer.destroy();
    response.statusMessage = '';
    throw error;
  }
  call.answeredBy = label;
  call.body.release();
  // Headers share a packet with the first bytes if those are here, and otherwise do not wait for them.
  const flush = answer.readableLength > 0 || answer.complete ? undefined : setImmediate(() => response.flushHeaders());
  let tail = needsEndMark(call, answer) ? '' : undefined;

  return new Promise((resolve) => {
    exchange.cancel = () => {
      exchange.cancelled = true;
      answer.destroy();
    };
    response.on('drain', () => answer.resume());
    answer.on('data', (chunk: Buffer) => {
      if (!response.write(chunk)) answer.pause();
      call.firstByteMs ??= performance.now();
      if (tail !== undefined) tail = (tail + chunk.subarray(-TAIL_BYTES).toString('latin1')).slice(-TAIL_BYTES);
      onBytes?.();
    });
    let whole = false;
    answer.on('end', () => {
      whole = !exchange.cancelled && (tail?.includes(END_MARK) ?? true);
      if (whole) response.end();
    });
    answer.on('close', () => {
      clearImmediate(flush);
      // Closing without the last chunk makes every client raise an error; a clean end would pass for a whole answer.
      if (!whole) {
        response.flushHeaders();
        if (response.socket) response.socket.destroySoon();
        else response.destroy();
      }
      resolve(whole);
    });
  });
}
