// The shape of a loaded config: defaults filled in, shorthands expanded, one host chosen.

export type Level = 'green' | 'yellow' | 'orange' | 'red';
export type PressureAction = 'never' | 'pause' | 'evict' | 'kill';

export type ProbeConfig = { interval_s: number; timeout_s: number; failures: number } & (
  | { type: 'inference'; url: string; model?: string; kind: 'chat' | 'completion' | 'embedding' }
  | { type: 'http'; url: string }
  | { type: 'command'; command: string }
  | { type: 'port'; port: number }
);

export interface TlsConfig {
  ca?: string;
  cert?: string;
  key?: string;
}

export interface RemoteConfig {
  url: string;
  model?: string;
  api_key_env?: string;
}

export interface ServiceConfig {
  name: string;
  description?: string;
  ram_budget_mb: number;
  reserve_mb: number;
  priority: number;
  /** Symmetric, and only services of this host. */
  exclusive_with: string[];
  process_pattern?: string;
  user?: string;
  loaded_check_cmd?: string;
  cmd?: string;
  load_cmd?: string;
  unload_cmd?: string;
  launchagent?: string;
  launchdaemon?: string;
  systemd_unit?: string;
  container?: string;
  ollama?: { model: string; url: string; num_ctx?: number };
  lmstudio?: { model: string; url: string };
  keep_alive: boolean;
  load_timeout_s: number;
  unload_timeout_s: number;
  drain_timeout_s: number;
  env: Record<string, string>;
  wired_limit_mb?: number;
  evictable: boolean;
  immutable: boolean;
  on_pressure: PressureAction;
  pause_foreground: boolean;
  shed_at: Exclude<Level, 'green'>;
  min_mb: number;
  band?: number;
  idle_timeout_s?: number;
  readiness?: ProbeConfig;
  liveness?: ProbeConfig;
  /** `${env:KEY}` is left as written, so that no secret is ever printed. See `expandEnv`. */
  headers: Record<string, string>;
  tls?: TlsConfig;
  busy: { log_pattern?: string; window_s: number; cmd?: string; max_busy_s: number; max_silent_s: number };
  log_file?: string;
  restart_limit: { count: number; window_s: number };
  fatal_patterns: string[];
  fallback?: string;
  url?: string;
  models: string[];
  upstream_model?: string;
  swap: boolean;
  fall_through: RemoteConfig[];
  /** What `${PORT}` became. `auto_port` says that Castellan chose it. */
  port?: number;
  auto_port: boolean;
}

export interface HogConfig {
  pattern: string;
  user?: string;
  on_pressure: 'never' | 'pause' | 'kill';
  pause_foreground: boolean;
  min_mb: number;
  priority: number;
}

export type NotifierConfig = { min_level: 'info' | 'warn' | 'error' } & (
  | { webhook: string; format: 'json' | 'ntfy' | 'slack' | 'discord'; headers: Record<string, string> }
  | { command: string }
  | { file: string }
  | { desktop: true }
);

export type Thresholds = Record<Exclude<Level, 'green'>, number>;

export interface Config {
  host: { name: string; ram_physical_mb: number; ram_reserved_mb: number; ram_safety_mb: number };
  pool_mb: number;
  admission: { live_check: boolean };
  api: { token_file?: string; listen: string };
  gateway: {
    port: number;
    listen: string;
    queue_s: number;
    min_turn_s: number;
    max_body_mb: number;
    allowed_origins: string[];
    api_keys_file?: string;
  };
  /** Percentages are already turned into MB. */
  pressure: {
    available_mb: Thresholds;
    swap_mb: Thresholds;
    kernel: boolean;
    cooldown_s: number;
    resume_after_s: number;
  };
  docker_socket?: string;
  critical_processes: string[];
  expendable_processes: string[];
  hogs: HogConfig[];
  notify: NotifierConfig[];
  advisor?: RemoteConfig;
  /** Has no prototype, so any name is safe to look up. */
  services: Record<string, ServiceConfig>;
}
