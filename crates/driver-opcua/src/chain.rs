//! Lets the library talk to a server that sends its issuers' certificates after its own.
//!
//! The specification allows a chain wherever a certificate stands (Part 6, 6.2.6), and the library
//! fails on one. It meets the server's certificate in three places:
//!
//! - the endpoint, where the handshake cuts the chain off once it has judged it;
//! - the answer to CreateSession, where [`LeafOnly`] cuts it off;
//! - the header of the answer that opens or renews a secure channel. That is signed, so nothing can
//!   be cut off. [`Resealed`] checks the signature itself, against the certificate that was
//!   admitted, and passes the same answer on under the gateway's own signature.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::StreamExt;
use opcua::client::transport::{
    OutgoingMessage, RequestRecv, RequestSend, Transport, TransportPollResult,
};
use opcua::core::{RequestMessage, ResponseMessage};
use opcua::crypto::{KeySize, PrivateKey, SecurityPolicy, X509};
use opcua::types::StatusCode;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::sync::oneshot;
use tokio_util::bytes::{Buf, BufMut, BytesMut};
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};

use crate::certificate::{chain, leaf};

/// Every chunk starts with four bytes of type, and four of its whole length.
const LENGTH_AT: usize = 4;
const SHORTEST_CHUNK: usize = 8;
/// In a chunk that opens a channel, four bytes of channel id follow, and then the security header.
const SECURITY_HEADER_AT: usize = 12;

/// A transport whose answer to CreateSession holds the server's own certificate alone.
pub(crate) struct LeafOnly<T> {
    pub(crate) inner: T,
    pub(crate) requests: RequestRecv,
    /// Leads to `inner`, and has room for as many as `requests`.
    pub(crate) onward: RequestSend,
}

impl<T: Transport> Transport for LeafOnly<T> {
    async fn poll(&mut self) -> TransportPollResult {
        loop {
            tokio::select! {
                biased;
                request = self.requests.recv() => {
                    let Some(mut request) = request else {
                        return TransportPollResult::Closed(StatusCode::Good);
                    };
                    intercept(&mut request);
                    // If it is dropped, its sender is told that the connection has closed.
                    self.onward.try_send(request).ok();
                }
                result = self.inner.poll() => return result,
            }
        }
    }

    fn connected_url(&self) -> &str {
        self.inner.connected_url()
    }
}

fn intercept(message: &mut OutgoingMessage) {
    if !matches!(message.request, RequestMessage::CreateSession(_)) {
        return;
    }
    let (ours, answered) = oneshot::channel();
    let Some(theirs) = message.callback.replace(ours) else { return };
    tokio::spawn(async move {
        let Ok(mut answer) = answered.await else { return };
        if let Ok(ResponseMessage::CreateSession(created)) = &mut answer
            && let Some(own) = leaf(&created.server_certificate)
        {
            created.server_certificate = own.as_byte_string();
        }
        theirs.send(answer).ok();
    });
}

/// The two ends of a secure channel.
pub(crate) struct Seal {
    policy: SecurityPolicy,
    server: X509,
    own: X509,
    own_key: PrivateKey,
}

impl Seal {
    pub(crate) fn new(policy: SecurityPolicy, server: X509, own: (X509, PrivateKey)) -> Self {
        Self { policy, server, own: own.0, own_key: own.1 }
    }

    /// The chunk that opens a channel, in a form that the library takes. `None` if it is not from
    /// the server that was admitted.
    fn pass(&self, chunk: BytesMut) -> Option<BytesMut> {
        let mut sealed = chunk.get(SECURITY_HEADER_AT..)?;
        let [policy, sender, receiver] = [(); 3].map(|()| take_string(&mut sealed));
        let (policy, sender, receiver) = (policy?, chain(sender?), receiver?);
        let (Self { own_key, .. }, server_key) = (self, self.server.public_key().ok()?);
        if policy != self.policy.to_uri().as_bytes()
            || *sender.first()? != self.server.as_byte_string().as_ref()
            || !sealed.len().is_multiple_of(own_key.size())
        {
            return None;
        }
        if sender.len() == 1 {
            return Some(chunk);
        }
        let mut plain = vec![0; sealed.len()];
        let length = self.policy.asymmetric_decrypt(own_key, sealed, &mut plain).ok()?;
        let (body, signature) = plain[..length].split_at(length.checked_sub(server_key.size())?);
        let signed = [&chunk[..chunk.len() - sealed.len()], body].concat();
        self.policy.asymmetric_verify_signature(&server_key, &signed, signature).ok()?;

        let mut header = BytesMut::from(&chunk[..SECURITY_HEADER_AT]);
        for string in [policy, self.own.as_byte_string().as_ref(), receiver] {
            header.put_u32_le(string.len().try_into().ok()?);
            header.put_slice(string);
        }
        self.seal(header, body)
    }

    /// Signs header and body as the gateway, and encrypts for the gateway.
    fn seal(&self, mut chunk: BytesMut, body: &[u8]) -> Option<BytesMut> {
        let public_key = self.own_key.to_public_key();
        let mut signature = vec![0; self.own_key.size()];
        let length =
            self.policy.calculate_cipher_text_size(body.len() + signature.len(), &public_key);
        let whole = u32::try_from(chunk.len() + length).ok()?;
        chunk[LENGTH_AT..SHORTEST_CHUNK].copy_from_slice(&whole.to_le_bytes());
        let signed = [&chunk, body].concat();
        self.policy.asymmetric_sign(&self.own_key, &signed, &mut signature).ok()?;
        let (plain, mut sealed) = ([body, &signature].concat(), vec![0; length]);
        self.policy.asymmetric_encrypt(&public_key, &plain, &mut sealed).ok()?;
        chunk.put_slice(&sealed);
        Some(chunk)
    }
}

/// A string or byte string in the binary encoding. The null one has a negative length.
fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = bytes.try_get_i32_le().ok()?;
    bytes.split_off(..usize::try_from(length).unwrap_or(0))
}

/// What the server sends, with each chunk that opens a secure channel passed through the [`Seal`].
pub(crate) struct Resealed<R> {
    chunks: FramedRead<R, LengthDelimitedCodec>,
    seal: Option<Arc<Seal>>,
    unread: BytesMut,
}

impl<R: AsyncRead> Resealed<R> {
    pub(crate) fn new(reader: R, seal: Option<Arc<Seal>>) -> Self {
        let mut codec = LengthDelimitedCodec::builder();
        codec.length_field_offset(LENGTH_AT).little_endian().num_skip(0);
        Self { chunks: codec.new_read(reader), seal, unread: BytesMut::new() }
    }
}

impl<R: AsyncRead + Unpin> AsyncRead for Resealed<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.unread.is_empty() {
            let Some(chunk) = ready!(self.chunks.poll_next_unpin(context)).transpose()? else {
                return Poll::Ready(Ok(()));
            };
            let passed = match &self.seal {
                _ if chunk.len() < SHORTEST_CHUNK => None,
                Some(seal) if chunk.starts_with(b"OPN") => seal.pass(chunk),
                _ => Some(chunk),
            };
            self.unread = passed.ok_or(io::ErrorKind::InvalidData)?;
        }
        let count = buffer.remaining().min(self.unread.len());
        buffer.put_slice(&self.unread[..count]);
        self.unread.advance(count);
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::certificate::generate;

    const POLICY: SecurityPolicy = SecurityPolicy::Basic256Sha256;

    fn pair(name: &str) -> (X509, PrivateKey) {
        let (certificate, key) = generate(name).unwrap();
        (certificate, PrivateKey::from_pem(key.as_bytes()).unwrap())
    }

    /// An answer for the gateway that names this sender, and is signed with this key.
    fn answer(sender: &[u8], key: &PrivateKey, gateway: &X509) -> BytesMut {
        let (body, mut signature) = ([7; 100], vec![0; key.size()]);
        let mut chunk = BytesMut::from(&b"OPNF\0\0\0\0\0\0\0\0"[..]);
        for string in [POLICY.to_uri().as_bytes(), sender, gateway.thumbprint().value()] {
            chunk.put_u32_le(string.len() as u32);
            chunk.put_slice(string);
        }
        POLICY.asymmetric_sign(key, &[&chunk, &body[..]].concat(), &mut signature).unwrap();
        let (plain, mut sealed) = ([&body[..], &signature].concat(), [0; 512]);
        POLICY.asymmetric_encrypt(&gateway.public_key().unwrap(), &plain, &mut sealed).unwrap();
        chunk.put_slice(&sealed);
        chunk
    }

    #[test]
    fn only_an_answer_that_the_admitted_server_has_signed_gets_the_gateways_signature() {
        let ((server, server_key), (other, other_key)) = (pair("server"), pair("other"));
        let seal = Seal::new(POLICY, server.clone(), pair("gateway"));
        let [server, other] = [server, other].map(|own| own.to_der().unwrap());
        let passes = |sender: [&[u8]; 2], key| seal.pass(answer(&sender.concat(), key, &seal.own));
        assert!(passes([&server, &other], &server_key).is_some());
        assert_eq!(passes([&server, &other], &other_key), None);
        assert_eq!(passes([&other, &server], &other_key), None);

        let whole = answer(&[server, other].concat(), &server_key, &seal.own);
        for length in (0..whole.len()).step_by(61) {
            assert_eq!(seal.pass(whole[..length].into()), None);
        }
    }
}
