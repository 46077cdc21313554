//! TCP connections to a machine.

use std::io;

use tokio::net::{TcpStream, ToSocketAddrs};

/// Connects, with requests sent at once. Put a time limit around it.
///
/// Set `carries_writes` if the source has write addresses. The kernel otherwise goes on sending
/// what a closed socket left, for minutes and after the process has died, so a write made while
/// the cable was out would reach the machine when it is plugged in again. With it, closing the
/// socket discards what is unsent, and the connection ends if the other side acknowledges nothing
/// within a write's time limit.
pub async fn connect(server: impl ToSocketAddrs, carries_writes: bool) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(server).await?;
    stream.set_nodelay(true)?;
    if carries_writes {
        stream.set_zero_linger()?;
        // This holds even while the gateway is frozen, and cannot close the socket itself.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(crate::write::TIME_LIMIT))?;
    }
    Ok(stream)
}
