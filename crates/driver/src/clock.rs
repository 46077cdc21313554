//! Puts a source's time stamps on the gateway's timeline.
//!
//! The model is `arrival = stamp + lag(stamp) + delay`, where `lag` is a straight line (offset and
//! drift) and `delay` is never negative. The promptest arrivals therefore trace the line from
//! above, and the estimate is the edge of their lower convex hull that spans their mean.
//!
//! - An arrival well *below* the line cannot be delay: the clock stepped forwards.
//! - Arrivals well *above* it are a stall or a step backwards. After a stall the lateness melts
//!   away as the backlog drains; after a step it stays. The line moves only once it has stayed.
//! - A stamp that runs backwards or stands still cannot be a stall, so arrival time stands in at
//!   once, until the step is confirmed or the stamps return to the line.
//!
//! Where it is unsound: the shortest delay cannot be told from offset, so times are late by that
//! much, and a delay that rises and stays is taken for a step.

use std::collections::VecDeque;

/// A departure from the line by less than this is delay or drift.
const STEP_S: f64 = 0.05;
/// Stamps of different signals may be out of order by this much.
const DISORDER_S: f64 = 0.25;
/// A stamp that comes again after this long is frozen, not a second value from one message.
const FROZEN_S: f64 = 0.015;
/// Arrivals closer than this came in one message.
const SAME_MESSAGE_S: f64 = 0.001;
/// The envelope keeps the promptest arrival of each such span: about four minutes in all.
const BUCKET_S: f64 = 2.0;
const BUCKETS: usize = 128;
const DRIFT_SPAN_S: f64 = 10.0;
/// Far beyond any crystal, and within reach of a ceramic resonator.
const MAX_DRIFT: f64 = 0.005;
/// Small corrections are spread out, and stretch sample spacing by no more than this.
const SLEW: f64 = 0.005;
/// A step backwards is confirmed by two such windows of equal lateness.
const WINDOW_S: f64 = 1.5;
const WINDOW_ARRIVALS: u32 = 4;
/// A stamp that maps further than this beyond the last arrival is nonsense.
const HORIZON_S: f64 = 5.0;
/// Thirty thousand years. Beyond it a float no longer holds milliseconds.
const LARGEST_S: f64 = 1e12;

/// An estimate of one source's clock. Use a new one for each connection.
#[derive(Clone, Debug, Default)]
pub struct SourceClock {
    envelope: Envelope,
    late: Option<Lateness>,
    /// The lag to use while the stamps are known to have left the line.
    stand_in_s: Option<f64>,
    /// The last stamp, with its lag when it was first seen.
    last: Option<Point>,
    last_arrival_s: f64,
    /// The last stamp that `to_gateway` moved on for, and its answer.
    mapped: Option<(f64, f64)>,
}

impl SourceClock {
    pub fn new() -> Self {
        Self::default()
    }

    /// Notes that something stamped `source_s` arrived at `arrival_s` on the gateway's timeline.
    ///
    /// Call it with the newest stamp of each message, before converting that message's stamps.
    pub fn observe(&mut self, source_s: f64, arrival_s: f64) {
        if !(source_s.abs() < LARGEST_S && arrival_s.abs() < LARGEST_S) {
            return;
        }
        let point = Point { source_s, lag_s: arrival_s - source_s };
        let same_message = arrival_s - self.last_arrival_s < SAME_MESSAGE_S;
        self.last_arrival_s = arrival_s;
        let Some(last) = self.last else {
            self.last = Some(point);
            return self.envelope.restart(point);
        };
        if source_s == last.source_s {
            if point.lag_s - last.lag_s > FROZEN_S {
                self.stand_in_s = Some(point.lag_s);
                self.late = None;
            }
            return;
        }
        if same_message && source_s < last.source_s {
            return;
        }
        self.last = Some(point);
        let late_s = point.lag_s - self.envelope.lag_s(source_s);
        if late_s > STEP_S {
            return self.observe_late(point, late_s, last.source_s - source_s > DISORDER_S);
        }
        (self.late, self.stand_in_s) = (None, None);
        if late_s < -STEP_S { self.envelope.restart(point) } else { self.envelope.add(point) }
    }

    fn observe_late(&mut self, point: Point, late_s: f64, ran_backwards: bool) {
        if ran_backwards {
            (self.late, self.stand_in_s) = (None, Some(point.lag_s));
        }
        self.stand_in_s = self.stand_in_s.map(|lag_s| lag_s.min(point.lag_s));
        let late = self.late.get_or_insert(Lateness::starting_at(point));
        if let Some(promptest) = late.confirms_step(point, late_s) {
            self.envelope.restart(promptest);
            (self.late, self.stand_in_s) = (None, None);
        }
    }

    /// The gateway's time for a stamp. It never goes backwards from one call to the next, and it
    /// keeps the spacing of stamps to 0.5 % except across a step. Convert stamps oldest first.
    pub fn to_gateway(&mut self, source_s: f64) -> f64 {
        let mut time_s = self.estimate(source_s);
        if let Some((last_source_s, last_s)) = self.mapped {
            let elapsed_s = source_s - last_source_s;
            let steady_s = last_s + elapsed_s * (1.0 + self.envelope.slope);
            if self.stand_in_s.is_none() && (time_s - steady_s).abs() <= STEP_S {
                let most_s = SLEW * elapsed_s.abs();
                time_s = steady_s + (time_s - steady_s).clamp(-most_s, most_s);
            }
            if time_s <= last_s {
                return last_s;
            }
        }
        self.mapped = Some((source_s, time_s));
        time_s
    }

    /// The best guess at the gateway's time for a stamp, with no promise of order: for signals
    /// whose stamps interleave. A stamp that makes no sense gets the time of the last arrival.
    pub fn estimate(&self, source_s: f64) -> f64 {
        let time_s = source_s + self.lag_s(source_s);
        let sensible = self.last.is_some()
            && source_s.abs() < LARGEST_S
            && time_s <= self.last_arrival_s + HORIZON_S;
        if sensible { time_s } else { self.last_arrival_s }
    }

    /// How far the source's stamps are ahead of the arrival times; 0 before the first of them.
    pub fn offset_s(&self) -> f64 {
        self.last.map_or(0.0, |last| -self.lag_s(last.source_s))
    }

    /// How much faster than the gateway's the source's clock runs; 0 for the first ten seconds.
    pub fn drift_ppm(&self) -> f64 {
        1e6 * (1.0 / (1.0 + self.envelope.slope) - 1.0)
    }

    fn lag_s(&self, source_s: f64) -> f64 {
        self.stand_in_s.unwrap_or_else(|| self.envelope.lag_s(source_s))
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Point {
    source_s: f64,
    /// Arrival less stamp.
    lag_s: f64,
}

impl Point {
    fn slope_to(self, other: Self) -> f64 {
        (other.lag_s - self.lag_s) / (other.source_s - self.source_s)
    }

    /// How far it lies above the line through `anchor`.
    fn above(self, anchor: Self, slope: f64) -> f64 {
        self.lag_s - anchor.lag_s - slope * (self.source_s - anchor.source_s)
    }
}

/// The line under the promptest arrivals since the last step.
#[derive(Clone, Debug, Default)]
struct Envelope {
    /// One for each bucket, in rising order of stamp.
    points: VecDeque<Point>,
    bucket_end_s: f64,
    anchor: Point,
    slope: f64,
}

impl Envelope {
    fn lag_s(&self, source_s: f64) -> f64 {
        self.anchor.lag_s + self.slope * (source_s - self.anchor.source_s)
    }

    /// Keeps the slope, since setting a clock does not change its crystal.
    fn restart(&mut self, point: Point) {
        self.points.clear();
        self.points.push_back(point);
        self.bucket_end_s = point.source_s + BUCKET_S;
        self.anchor = point;
    }

    fn add(&mut self, point: Point) {
        if point.source_s >= self.bucket_end_s {
            self.fit_slope();
            if self.points.len() == BUCKETS {
                self.points.pop_front();
            }
            self.points.push_back(point);
            self.bucket_end_s = point.source_s + BUCKET_S;
        } else if let Some(newest) = self.points.back_mut()
            && point.source_s > newest.source_s
            && point.above(*newest, self.slope) < 0.0
        {
            *newest = point;
        } else {
            return;
        }
        let height = |p: &Point| p.above(point, self.slope);
        let lowest = self.points.iter().min_by(|a, b| height(a).total_cmp(&height(b)));
        self.anchor = lowest.copied().unwrap_or(point);
    }

    /// Of all lines under the points, the hull's edge at their mean leaves the least total delay.
    fn fit_slope(&mut self) {
        let (Some(first), Some(last)) = (self.points.front(), self.points.back()) else { return };
        if last.source_s - first.source_s < DRIFT_SPAN_S {
            return;
        }
        let mut hull: Vec<Point> = Vec::new();
        for &point in &self.points {
            while matches!(hull[..], [.., a, b] if a.slope_to(b) >= a.slope_to(point)) {
                hull.pop();
            }
            hull.push(point);
        }
        let mean_s = self.points.iter().map(|p| p.source_s).sum::<f64>() / self.points.len() as f64;
        if let Some(edge) = hull.windows(2).find(|edge| edge[1].source_s >= mean_s) {
            self.slope = edge[0].slope_to(edge[1]).clamp(-MAX_DRIFT, MAX_DRIFT);
        }
    }
}

/// An unbroken run of late arrivals, judged window by window.
#[derive(Clone, Copy, Debug)]
struct Lateness {
    start: Point,
    arrivals: u32,
    /// The window's promptest arrival, and how late it was.
    promptest: (Point, f64),
    /// The least lateness in the window before.
    previous_s: Option<f64>,
}

impl Lateness {
    fn starting_at(start: Point) -> Self {
        Self { start, arrivals: 0, promptest: (start, f64::INFINITY), previous_s: None }
    }

    /// Takes one more late arrival, and returns the promptest if the lateness has proved steady.
    fn confirms_step(&mut self, point: Point, late_s: f64) -> Option<Point> {
        self.arrivals = self.arrivals.saturating_add(1);
        if late_s < self.promptest.1 {
            self.promptest = (point, late_s);
        }
        // In a burst only the source's clock moves on, and in a stall only the gateway's.
        let source_span_s = point.source_s - self.start.source_s;
        let arrival_span_s = source_span_s + point.lag_s - self.start.lag_s;
        if self.arrivals < WINDOW_ARRIVALS || source_span_s.min(arrival_span_s) < WINDOW_S {
            return None;
        }
        // The earlier window may have opened before the step, so only this one places the line.
        let (promptest, least_s) = self.promptest;
        let steady = self.previous_s.is_some_and(|before_s| (before_s - least_s).abs() <= STEP_S);
        *self = Self { previous_s: Some(least_s), ..Self::starting_at(point) };
        steady.then_some(promptest)
    }
}
