//! Measures the rate that a device really delivers, through the delays of its link.

use std::collections::VecDeque;

const WINDOW_S: f64 = 1.0;
const LEAST_WINDOWS: usize = 4;
const MOST_WINDOWS: usize = 64;
/// How much even a window's promptest arrival may vary.
const JITTER_S: f64 = 0.1;
/// A smaller error is drift, which the source clock follows.
const DRIFT: f64 = 0.002;

/// The count of scans so far, and when the last of them arrived.
#[derive(Clone, Copy)]
struct Mark {
    scans: f64,
    arrival_s: f64,
}

pub(crate) struct RateMeter {
    scan_hz: f64,
    window_end_s: f64,
    /// The promptest arrival of each window, the last of which is still open.
    marks: VecDeque<Mark>,
}

impl RateMeter {
    pub(crate) fn expecting(scan_hz: f64) -> Self {
        Self { scan_hz, window_end_s: f64::NEG_INFINITY, marks: VecDeque::new() }
    }

    pub(crate) fn scan_hz(&self) -> f64 {
        self.scan_hz
    }

    /// Notes an arrival, and tells whether that has changed the rate it believes in.
    pub(crate) fn observe(&mut self, scans: u64, arrival_s: f64) -> bool {
        let mark = Mark { scans: scans as f64, arrival_s };
        if let Some(best) = self.marks.back_mut().filter(|_| arrival_s < self.window_end_s) {
            if mark.arrival_s - best.arrival_s < (mark.scans - best.scans) / self.scan_hz {
                *best = mark;
            }
            return false;
        }
        let measured_hz = self.other_rate_hz();
        self.scan_hz = measured_hz.unwrap_or(self.scan_hz);
        if self.marks.len() == MOST_WINDOWS {
            self.marks.pop_front();
        }
        self.marks.push_back(mark);
        self.window_end_s = arrival_s + WINDOW_S;
        measured_hz.is_some()
    }

    /// A rate that every part of the record agrees on, if it is not the expected one. Lost scans
    /// and stalls spoil only some of the spans, and so are not taken for a rate.
    fn other_rate_hz(&self) -> Option<f64> {
        if self.marks.len() < LEAST_WINDOWS {
            return None;
        }
        let apart = (self.marks.len() / 4).max(1);
        let spans = self.marks.iter().zip(self.marks.iter().skip(apart));
        let mut rates_hz: Vec<f64> =
            spans.map(|(a, b)| (b.scans - a.scans) / (b.arrival_s - a.arrival_s)).collect();
        rates_hz.sort_by(f64::total_cmp);
        let (least_hz, most_hz) = (*rates_hz.first()?, *rates_hz.last()?);
        let median_hz = rates_hz[rates_hz.len() / 2];
        let noise = JITTER_S / (apart as f64 * WINDOW_S);
        let steady = most_hz - least_hz <= noise * median_hz;
        let all_one_side = least_hz > self.scan_hz || most_hz < self.scan_hz;
        let error = (median_hz / self.scan_hz - 1.0).abs();
        let beyond_doubt = error > DRIFT + (noise / 4.0).max(2.0 * (most_hz / least_hz - 1.0));
        (steady && all_one_side && beyond_doubt && median_hz > 0.0).then_some(median_hz)
    }
}
