//! A complete driver, for a controller that sends its values in UDP datagrams.
//!
//! A datagram holds a line for each scan: the controller's time in seconds, then the values, as in
//! `812.34 3.61 2`. An address is a value's column, counted from 1.

use std::net::SocketAddr;
use std::time::Duration;

use async_trait::async_trait;
use grindgate::driver::clock::SourceClock;
use grindgate::driver::{
    Batch, BuildContext, ConfigProblem, Driver, DriverConfig, Fault, Link, Value, timeline_s,
};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::net::UdpSocket;

const LARGEST_DATAGRAM_BYTES: usize = 65_536;

/// A controller that sends lines of numbers in UDP datagrams, twice a second or more.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The address and port to receive on. Whoever can reach it can send values.
    listen: SocketAddr,
    /// The source is down after this long without a scan. The default is 1000.
    silence_ms: Option<u64>,
}

impl DriverConfig for Config {
    const NAME: &'static str = "udp";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let (mut problems, mut columns) = (Vec::new(), Vec::new());
        let silence_ms = self.silence_ms.unwrap_or(1000);
        if !(100..=60_000).contains(&silence_ms) {
            let cause = format!("{silence_ms} is out of range");
            problems.push(ConfigProblem::key("silence_ms", cause, "Use 100 to 60000."));
        }
        for address in context.addresses {
            match address.parse() {
                Ok(column @ 1..) => columns.push(column),
                _ => {
                    problems.push(ConfigProblem::address(address, "not a column", "Count from 1."))
                }
            }
        }
        for address in context.write_addresses {
            let fix = "Write back through another source.";
            problems.push(ConfigProblem::address(address, "this driver only reads", fix));
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        let silence = Duration::from_millis(silence_ms);
        Ok(Box::new(Udp { listen: self.listen, silence, columns, newest_s: f64::MIN }))
    }
}

struct Udp {
    listen: SocketAddr,
    silence: Duration,
    /// One for each address.
    columns: Vec<usize>,
    /// The last time given out, since time may not run back from one connection to the next.
    newest_s: f64,
}

#[async_trait]
impl Driver for Udp {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let socket = UdpSocket::bind(self.listen).await.map_err(|error| {
            let cause = format!("cannot listen on {}: {error}", self.listen);
            Fault::new(cause, "Check `listen`, and that no other program uses that port.")
        })?;
        let (mut clock, mut is_connected) = (SourceClock::new(), false);
        let mut datagram = vec![0; LARGEST_DATAGRAM_BYTES];
        loop {
            let next = tokio::time::timeout(self.silence, next_scans(&socket, &mut datagram, link));
            let scans = tokio::select! {
                () = link.stopped() => return Ok(()),
                // There is no retry here: the gateway calls `run` again after a fault.
                scans = next => scans.map_err(|_| {
                    let cause = format!("no lines of numbers arrive at {}", self.listen);
                    Fault::new(cause, "Check where the controller sends to, and the firewall.")
                })??,
            };
            if !std::mem::replace(&mut is_connected, true) {
                link.connected();
            }
            let batch = self.batch(&scans, &mut clock, link);
            link.send(batch).await;
        }
    }
}

/// A line's numbers: the controller's time, then the values. NaN stands for any other word.
type Scan = Vec<f64>;

/// Waits for a datagram that holds at least one scan.
async fn next_scans(
    socket: &UdpSocket,
    buffer: &mut [u8],
    link: &Link,
) -> Result<Vec<Scan>, Fault> {
    loop {
        let length = socket.recv(buffer).await.map_err(|error| {
            Fault::new(format!("cannot receive: {error}"), "Check the network interface.")
        })?;
        let text = String::from_utf8_lossy(&buffer[..length]);
        let number = |word: &str| word.parse().unwrap_or(f64::NAN);
        let lines = text.lines().map(|line| line.split_whitespace().map(number).collect::<Scan>());
        let (scans, untimed): (Vec<_>, Vec<_>) =
            lines.filter(|scan| !scan.is_empty()).partition(|scan| scan[0].is_finite());
        link.count_lost(untimed.len() as u64);
        if !scans.is_empty() {
            return Ok(scans);
        }
    }
}

impl Udp {
    /// Moves the scans from the controller's clock to the gateway's.
    fn batch(&mut self, scans: &[Scan], clock: &mut SourceClock, link: &Link) -> Batch {
        if let Some(newest) = scans.last() {
            clock.observe(newest[0], timeline_s());
        }
        let mut batch = Batch::new(self.columns.len(), self.newest_s);
        for scan in scans {
            self.newest_s = clock.to_gateway(scan[0]).max(self.newest_s);
            for (address, &column) in self.columns.iter().enumerate() {
                // One bad address is named, and the others keep flowing.
                let number = scan.get(column).copied().filter(|number| number.is_finite());
                let problem = || format!("column {column} holds no number. Check the address.");
                link.address_problem(address, number.is_none().then(problem));
                batch.push(address, self.newest_s, number.map_or(Value::Bad, Value::Number));
            }
        }
        batch.complete_until_s = self.newest_s;
        batch
    }
}

#[cfg(test)]
mod tests {
    use grindgate::driver::conformance::Check;

    use super::*;

    #[tokio::test]
    async fn the_driver_conforms() {
        let listen = UdpSocket::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
        let controller = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        tokio::spawn(async move {
            loop {
                let lines = format!("a title\n{} 3.5 2\n", 800.0 + timeline_s());
                controller.send_to(lines.as_bytes(), listen).await.unwrap();
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        });
        let settings = serde_json::json!({ "listen": listen, "silence_ms": 30_000 });
        let values = Check::new(settings, &["2", "1"]).bad_address("0").run::<Config>().await;
        assert_eq!(values, Ok(vec![Value::Number(2.0), Value::Number(3.5)]));
    }
}
