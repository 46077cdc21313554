// The parts of the API's JSON that the page reads. /api/v1/openapi.json describes all of it.

type Dress = "ok" | "soon" | "now";
type DressBasis = "tau" | "power" | "count" | "none";
type Tone = "ok" | "info" | "warning" | "alarm" | "unknown";
type Column = (number | null)[];

interface Forecast {
  parts_until_dress?: number;
  parts_until_dress_low?: number;
  parts_until_dress_high?: number;
}

/** What a record and the present advice both say of the wheel. */
interface Wheel extends Forecast {
  dress: Dress;
  dress_basis?: DressBasis;
  wear_pct?: number;
  wheel_state?: string;
  parts_since_dress?: number;
}

interface CycleSummary {
  cycle: number;
  part?: number;
  feature?: number;
  features?: number;
  outcome: string;
  fit: "good" | "poor" | "none";
  duration_s: number;
  time_ms?: number;
  tau_s?: number;
  tau_limit_s?: number;
  feed_override_pct?: number;
  spark_out_needed_s?: number;
  spark_out_strokes_needed?: number;
  cut_kw?: number;
  cut_limit_kw?: number;
}

interface CycleRecord extends CycleSummary, Wheel {
  machine: string;
  recipe: string;
  part_id?: string;
  start_s?: number;
  fit_reason?: string;
  tau_low_s?: number;
  tau_high_s?: number;
  ks_kw_s_per_mm?: number;
  peak_kw?: number;
  rmse_kw?: number;
  contact_s?: number;
  air_s?: number;
  irregular_s?: number;
  clean_s?: number;
  spark_out_spare_s?: number;
  removed_um?: number;
  residual_um?: number;
  residual_limit_um?: number;
  specific_energy_j_mm3?: number;
  roughness_um?: number;
  roundness_um?: number;
  vibration_rms?: number;
  chatter?: string;
  chatter_hz?: number;
  grinding_energy_kj?: number;
  energy_kj?: number;
  threshold_kw?: number;
  period_s?: number;
  strokes?: number;
  spark_out_strokes?: number;
  signature?: number;
  off_signature_s?: number;
  off_signature_kw?: number;
  dress_reason?: string;
}

interface StageSpan {
  stage: string;
  from_s: number;
  to_s: number;
}

interface Curves {
  time_s: number[];
  power_kw: Column;
  model_kw: Column;
  commanded_um: Column;
  removed_um: Column;
  stages: StageSpan[];
  usual?: Usual;
}

interface Usual {
  time_s: number[];
  power_kw: number[];
  low_kw: number[];
  high_kw: number[];
}

interface Seconds {
  air_s: number;
  cutting_s: number;
  spark_out_s?: number;
  beyond_need_s?: number;
  retract_s?: number;
}

interface CycleDetail {
  record: CycleRecord;
  seconds?: Seconds;
  trace?: Curves;
}

interface MachineEvent {
  id: string;
  kind: string;
  severity: "info" | "warning" | "alarm";
  message: string;
  cycle?: number;
  time_ms?: number;
  start_s?: number;
}

interface Machine {
  id: string;
  live: boolean;
  signals: Record<string, { source: string; health: string; cause?: string }>;
  recipe: string;
  stage?: string;
  running?: boolean;
  power_kw?: number;
  baseline_kw?: number;
  power_band_kw?: [number, number];
  estimate?: { tau_s?: number; removed_um?: number };
  feed?: { feed_override_pct?: number; reason: string; spark_out_needed_s?: number };
  dress?: Wheel & { reason: string };
  last_cycle?: CycleSummary;
  last_good_cycle?: CycleSummary;
}

interface Status {
  gateway: string;
  version: string;
  time_ms: number;
  machines: Machine[];
  sources: Record<string, { driver: string; up: boolean; cause?: string; warnings: string[] }>;
  broker: { configured: boolean; connected: boolean; cause?: string };
  store: { alarm?: string; outbox_messages: number };
}

interface CurvePoints {
  machine: string;
  time_ms: number[];
  power_kw: Column;
  stage: (string | null)[];
}

interface Page<T> {
  items: T[];
  next?: number;
}

/** Query parameters; an empty one is left out. */
type Query = Record<string, string | number | undefined>;

/** One machine's past, from the gateway or from a report's own data. */
interface Archive {
  name: string;
  /** The link to the history, or to one cycle. */
  link(cycle?: number): string;
  cycles(query: Query): Promise<Page<CycleRecord>>;
  cycle(cycle: number): Promise<CycleDetail>;
  events(query: Query): Promise<Page<MachineEvent>>;
  /** Saves a file below the machine's path. Only a gateway has any. */
  download?(path: string, query: Query, fileName: string): Promise<void>;
}

/** What fills the page at one address. It is told of live data only if it asks. */
interface View {
  title: string;
  element: HTMLElement;
  /** With no argument when the gateway cannot be reached. */
  onStatus?(status?: Status): void;
  onCurve?(points: CurvePoints): void;
  onCycle?(record: CycleRecord): void;
  onEvent?(): void;
  /** Updates may have been missed, so whatever came from the history should be read again. */
  onGap?(): void;
}

interface Estimate {
  value: number;
  interval: [number, number] | null;
}

interface Difference {
  quantity: string;
  unit: string;
  a: Estimate | null;
  b: Estimate | null;
  change: Estimate | null;
  verdict: string;
}

interface Recording {
  name: string;
  cycles: CycleDetail[];
  events: MachineEvent[];
  cycles_left_out: number;
  events_left_out: number;
}
