//! The TCP connection. The library's own tries only a name's first address, leaves Nagle's delay
//! on, and follows the host that the server advertises.

use std::sync::{Arc, OnceLock};

use grindgate_driver::tcp;
use opcua::client::ConnectionSource;
use opcua::client::transport::{
    Connector, RequestRecv, SecureChannelState, StreamConnection, StreamConnector, StreamTransport,
    TransportConfiguration,
};
use opcua::core::comms::tcp_codec::TcpCodec;
use opcua::types::{DecodingOptions, EndpointDescription, Error, StatusCode};
use tokio::io::{ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio_util::codec::FramedRead;
use url::Url;

use crate::chain::{LeafOnly, Resealed, Seal};

#[derive(Clone)]
pub(crate) struct Tcp {
    url: Url,
    failure: Arc<OnceLock<String>>,
    carries_writes: bool,
    /// For a secure channel.
    pub(crate) seal: Option<Arc<Seal>>,
}

impl Tcp {
    pub(crate) fn new(url: &Url, carries_writes: bool) -> Self {
        Self { url: url.clone(), failure: Arc::default(), carries_writes, seal: None }
    }

    /// Why the socket could not be opened, in the system's words.
    pub(crate) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    async fn open(&self) -> Result<TcpStream, Error> {
        tcp::connect(self.url.authority(), self.carries_writes).await.map_err(|error| {
            self.failure.get_or_init(|| error.to_string());
            Error::new(StatusCode::BadCommunicationError, error)
        })
    }
}

impl Connector for Tcp {
    type Transport = LeafOnly<StreamTransport<Resealed<ReadHalf<TcpStream>>, WriteHalf<TcpStream>>>;

    async fn connect(
        &self,
        channel: Arc<SecureChannelState>,
        requests: RequestRecv,
        config: TransportConfiguration,
    ) -> Result<Self::Transport, Error> {
        let open = |url: String, options: DecodingOptions| async move {
            let (reader, writer) = tokio::io::split(self.open().await?);
            let reader = Resealed::new(reader, self.seal.clone());
            Ok(StreamConnection::new(FramedRead::new(reader, TcpCodec::new(options)), writer, url))
        };
        let connector = StreamConnector::new(open, self.url.to_string());
        let (onward, passed) = tokio::sync::mpsc::channel(requests.max_capacity());
        let inner = connector.connect(channel, passed, config).await?;
        Ok(LeafOnly { inner, requests, onward })
    }

    fn default_endpoint(&self) -> EndpointDescription {
        self.url.as_str().into()
    }
}

impl ConnectionSource for Tcp {
    type Builder = Self;

    fn get_connector(&self, _: &EndpointDescription) -> Result<Self, Error> {
        Ok(self.clone())
    }
}
