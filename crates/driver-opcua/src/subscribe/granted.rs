//! What a server grants of the pace that it is asked for.

use std::time::Duration;

use opcua::client::services::CreateSubscription;
use opcua::types::StatusCode;

use crate::acquisition::Acquisition;

/// How long the server keeps a subscription that is not being served.
const LIFETIME: Duration = Duration::from_secs(30);
/// The slowest sampling of stage and feed that the fit is tested with.
const SLOWEST_FOR_FIT: Duration = Duration::from_millis(100);
/// Messages further apart leave nothing of a recipe's usual `delay_s` for sampling and writing.
const SLOWEST_FOR_ADVICE: Duration = Duration::from_millis(200);
/// Messages further apart hold results up, even if that is what was asked for.
const SLOWEST_FOR_RESULTS: Duration = Duration::from_secs(1);
pub(super) const RESUBSCRIBING: &str =
    "The gateway subscribes again; if this repeats, set `mode: poll`.";

pub(super) struct Subscription {
    pub(super) id: u32,
    pub(super) publishing: Duration,
    /// The longest pause between messages when nothing changes.
    pub(super) keep_alive: Duration,
}

impl Subscription {
    /// Whether keep-alives alone would leave live advice waiting to hear that nothing has changed.
    pub(super) fn is_taciturn(&self) -> bool {
        self.keep_alive > self.publishing.max(SLOWEST_FOR_ADVICE)
    }
}

pub(super) async fn create(acquisition: &Acquisition<'_>) -> Result<Subscription, StatusCode> {
    let client = &acquisition.nodes.client;
    let asked = acquisition.settings.publishing;
    // A keep-alive in every empty interval is what lets the other signals move on promptly.
    let request = CreateSubscription::new(&client.session)
        .publishing_interval(asked)
        .max_keep_alive_count(1)
        .max_lifetime_count((LIFETIME.div_duration_f64(asked) as u32).max(3))
        .publishing_enabled(true);
    let granted = client.send(request).await?;
    let publishing_ms = granted.revised_publishing_interval;
    let count = f64::from(granted.revised_max_keep_alive_count.max(1));
    Ok(Subscription {
        id: granted.subscription_id,
        publishing: granted_ms(publishing_ms).unwrap_or(asked),
        keep_alive: granted_ms(publishing_ms * count).unwrap_or(asked),
    })
}

/// An interval from the server, which may be zero, negative or absurd.
pub(super) fn granted_ms(milliseconds: f64) -> Option<Duration> {
    (milliseconds > 0.0).then(|| Duration::from_secs_f64(milliseconds.clamp(1e-3, 6e5) / 1e3))
}

pub(super) fn sampling_warning(asked: Duration, sampling: Duration) -> Option<String> {
    let (asked_ms, sampling_ms) = (asked.as_millis(), sampling.as_millis());
    let verdict = if sampling > SLOWEST_FOR_FIT {
        "That is too slow for the fit, which needs stage and feed every 100 ms"
    } else if 2 * sampling > 3 * asked {
        "That serves for stage and feed, but is slow for power"
    } else {
        return None;
    };
    Some(format!(
        "the server samples every {sampling_ms} ms, with {asked_ms} ms asked for. {verdict}. \
         Lower `sampling_ms` or the server's own limit, or try `mode: poll`."
    ))
}

/// `pause` is the publishing interval that was granted.
pub(super) fn publishing_warning(asked: Duration, pause: Duration) -> Option<String> {
    let is_slow = pause > SLOWEST_FOR_RESULTS || pause > SLOWEST_FOR_ADVICE.max(asked.mul_f64(1.5));
    is_slow.then(|| {
        format!(
            "the server sends a message only every {} ms, with {} ms asked for. That delays \
             results, and can hold live advice at 100 % or less. Lower `publishing_ms` or the \
             server's own limit, or set `mode: poll`.",
            pause.as_millis(),
            asked.as_millis()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn absurd_intervals_from_a_server_are_bounded() {
        assert_eq!(granted_ms(f64::NAN), None);
        assert_eq!(granted_ms(-1.0), None);
        assert_eq!(granted_ms(f64::INFINITY), Some(Duration::from_secs(600)));
    }
}
