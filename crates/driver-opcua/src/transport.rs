//! The TCP connection. The library's own tries only a name's first address, leaves Nagle's delay
//! on, and follows the host that the server advertises.

use std::sync::{Arc, OnceLock};

use opcua::client::ConnectionSource;
use opcua::client::transport::{
    Connector, RequestRecv, SecureChannelState, StreamConnection, StreamConnector, TcpTransport,
    TransportConfiguration,
};
use opcua::core::comms::tcp_codec::TcpCodec;
use opcua::types::{DecodingOptions, EndpointDescription, Error, StatusCode};
use tokio::net::TcpStream;
use tokio_util::codec::FramedRead;
use url::Url;

#[derive(Clone)]
pub(crate) struct Tcp {
    url: Url,
    failure: Arc<OnceLock<String>>,
}

impl Tcp {
    pub(crate) fn new(url: &Url) -> Self {
        Self { url: url.clone(), failure: Arc::default() }
    }

    /// Why the socket could not be opened, in the system's words.
    pub(crate) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    async fn open(&self) -> Result<TcpStream, Error> {
        let opened = TcpStream::connect(self.url.authority()).await;
        opened.and_then(|stream| stream.set_nodelay(true).map(|()| stream)).map_err(|error| {
            self.failure.get_or_init(|| error.to_string());
            Error::new(StatusCode::BadCommunicationError, error)
        })
    }
}

impl Connector for Tcp {
    type Transport = TcpTransport;

    async fn connect(
        &self,
        channel: Arc<SecureChannelState>,
        requests: RequestRecv,
        config: TransportConfiguration,
    ) -> Result<TcpTransport, Error> {
        let open = |url: String, options: DecodingOptions| async move {
            let (reader, writer) = tokio::io::split(self.open().await?);
            Ok(StreamConnection::new(FramedRead::new(reader, TcpCodec::new(options)), writer, url))
        };
        StreamConnector::new(open, self.url.to_string()).connect(channel, requests, config).await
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
