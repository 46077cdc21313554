//! Which changes of stage belong to one cycle.

use crate::Stage;
use crate::recipe::plan::Plan;

/// Some controls rest in `retract`. After this long, the cycle ended where retracting began.
const MAX_RETRACT_S: f64 = 3.0;
/// Less cutting than this is a glitch of the stage signal.
const MIN_CUTTING_S: f64 = 0.2;

pub(super) enum Verdict {
    Continues,
    EndedAt(f64),
}

/// An open cycle.
#[derive(Debug)]
pub(super) struct Run {
    pub start_s: f64,
    pub signalled: bool,
    pub open_start: bool,
    stage: Stage,
    stage_since_s: f64,
    cutting_since_s: Option<f64>,
    /// The recipe's stages before this place are done.
    next: usize,
}

impl Run {
    /// Opens a cycle, if the stage is one that a cycle can begin with.
    pub(super) fn open(stage: Stage, time_s: f64, plan: &Plan) -> Option<Self> {
        (stage.is_cutting() || stage == Stage::Approach).then(|| Self {
            start_s: time_s,
            signalled: true,
            open_start: false,
            stage,
            stage_since_s: time_s,
            cutting_since_s: stage.is_cutting().then_some(time_s),
            next: plan.find(stage, 0).map_or(0, |at| at + 1),
        })
    }

    pub(super) fn has_cut(&self) -> bool {
        self.cutting_since_s.is_some()
    }

    pub(super) fn is_retracting(&self) -> bool {
        self.stage == Stage::Retract
    }

    /// An approach alone, as to the dresser, is no part.
    pub(super) fn is_part(&self, end_s: f64) -> bool {
        self.cutting_since_s.is_some_and(|since_s| end_s - since_s >= MIN_CUTTING_S)
    }

    #[inline(always)]
    pub(super) fn step(
        &mut self,
        stage: Stage,
        changed_s: f64,
        now_s: f64,
        plan: &Plan,
    ) -> Verdict {
        let more_to_cut =
            |from: usize| plan.stages.iter().skip(from).any(|planned| planned.stage.is_cutting());
        if stage == self.stage {
            let rests = stage == Stage::Retract && now_s - self.stage_since_s > MAX_RETRACT_S;
            let paused = || {
                self.next > 0 && plan.stages.get(self.next - 1).is_some_and(|p| p.stage == stage)
            };
            return match rests && !(paused() && more_to_cut(self.next)) {
                true => Verdict::EndedAt(self.stage_since_s),
                false => Verdict::Continues,
            };
        }
        // The recipe may call for a second pass, or for dressing between passes.
        let place = plan.find(stage, self.next);
        let programmed = self.has_cut() && place.is_some_and(more_to_cut);
        let ends = match stage {
            _ if programmed => false,
            Stage::Idle | Stage::Dressing => true,
            Stage::Approach => self.has_cut() || self.stage == Stage::Retract,
            Stage::Roughing => {
                self.stage >= Stage::Finishing
                    || (self.has_cut() && self.next > 1 && !more_to_cut(self.next))
            }
            _ => false,
        };
        if ends {
            return Verdict::EndedAt(changed_s);
        }
        (self.stage, self.stage_since_s) = (stage, changed_s);
        self.next = place.map_or(self.next, |at| at + 1);
        if stage.is_cutting() {
            self.cutting_since_s.get_or_insert(changed_s);
        }
        Verdict::Continues
    }
}
