// What is known about particular model servers.
import type { ServiceEntry } from './schema.js';

export const OLLAMA_URL = 'http://127.0.0.1:11434';
export const LM_STUDIO_URL = 'http://127.0.0.1:1234';

/** Any other name than this or its own `--model` makes mlx_lm.server drop its weights and load that. */
export const MLX_MODEL_NAME = 'default_model';

/** A server's URL as it was given, with or without `/v1`, less that. */
export function serverRoot(url: string): string {
  return url.replace(/(\/v1)?\/?$/, '');
}

type Commands = Pick<ServiceEntry, 'cmd' | 'load_cmd' | 'process_pattern'>;

function mentions({ cmd, load_cmd, process_pattern }: Commands, server: RegExp): boolean {
  return [cmd, load_cmd, process_pattern].some((text) => text !== undefined && server.test(text));
}

/** It answers 200 on /health while it loads, and while its generating thread is stuck. */
export function isMlx(service: Commands): boolean {
  return mentions(service, /mlx[_-]lm(\\?\.|\s+|\[\. ]|\.[*+])server/);
}

/** These answer 200 on /health only once the model is loaded. */
export function hasHonestHealth(service: Commands): boolean {
  return mentions(service, /llama-server|\bvllm\b/);
}

/** Lines after which the same command would fail the same way. Running out of memory is not one: that can pass. */
export const DEFAULT_FATAL_PATTERNS: readonly string[] = [
  // Any program
  'Segmentation fault',
  'Illegal instruction',
  'Exec format error',
  'Bad CPU type in executable',
  'command not found',
  'sh: .*: not found$',
  'Library not loaded',
  'Symbol not found',
  'error while loading shared libraries',
  'symbol lookup error',
  'ModuleNotFoundError',
  'ImportError: ',
  'error: (unrecognized arguments|invalid argument)',
  // mlx-lm
  'Model type .* not supported',
  'No safetensors found',
  'Failed to load the default metallib',
  // llama.cpp, alone or inside Ollama and LM Studio
  'exiting due to model loading error',
  'unknown model architecture',
  'Failed to load model',
  // vLLM
  'Engine core initialization failed',
];
