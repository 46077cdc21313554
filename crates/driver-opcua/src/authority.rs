//! Judges a server's certificate by the authorities that the user trusts, and their revocation
//! lists. `webpki` builds the path and checks the signatures.

use rustls_pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use webpki::{
    ALL_VERIFICATION_ALGS, CertRevocationList, EndEntityCert, Error, ExpirationPolicy, KeyUsage,
    OwnedCertRevocationList, RevocationOptions, RevocationOptionsBuilder, UnknownStatusPolicy,
    anchor_from_trusted_cert,
};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::ext::pkix::BasicConstraints;

pub(crate) struct Authorities {
    /// Those among them that are marked as an authority vouch for what they have issued.
    pub(crate) trusted: Vec<CertificateDer<'static>>,
    /// These only complete a path to a trusted one.
    pub(crate) issuers: Vec<CertificateDer<'static>>,
    pub(crate) revocation_lists: Vec<CertificateRevocationListDer<'static>>,
}

pub(crate) enum Verdict {
    Sound {
        lists_are_current: bool,
    },
    SelfSigned,
    /// With the name of the certificate's issuer.
    UnknownIssuer(String),
    /// An authority on the path has no list that it has signed, so a revocation would go unseen.
    NoList,
    Revoked,
    /// With a phrase that says why.
    Unsound(String),
}

impl Authorities {
    pub(crate) fn judge(&self, server: &[u8]) -> Verdict {
        let Ok(Certificate { tbs_certificate: facts, .. }) = Certificate::from_der(server) else {
            return Verdict::Unsound("it is malformed".into());
        };
        if facts.issuer == facts.subject {
            return Verdict::SelfSigned;
        }
        let server = CertificateDer::from(server);
        match self.verify(&server, None) {
            Ok(()) => self.judge_by_lists(&server),
            Err(Error::UnknownIssuer) => {
                Verdict::UnknownIssuer(facts.issuer.to_string().escape_debug().take(200).collect())
            }
            Err(Error::CertExpired { .. } | Error::CertNotValidYet { .. }) => Verdict::Unsound(
                "by the gateway's clock, it or its issuer's has expired or is not valid yet".into(),
            ),
            Err(error) => Verdict::Unsound(format!("it fails a check of its chain ({error})")),
        }
    }

    fn judge_by_lists(&self, server: &CertificateDer<'_>) -> Verdict {
        use {ExpirationPolicy as Expiry, UnknownStatusPolicy as Unlisted};
        let parsed = self.revocation_lists.iter().map(|der| OwnedCertRevocationList::from_der(der));
        let lists: Vec<CertRevocationList<'_>> = parsed.flatten().map(Into::into).collect();
        let verify = |lists: &[&CertRevocationList<'_>], unlisted, expiry| {
            let options =
                RevocationOptionsBuilder::new(lists).or(Err(Error::UnknownRevocationStatus))?;
            let options = options.with_status_policy(unlisted).with_expiration_policy(expiry);
            self.verify(server, Some(options.build()))
        };
        // One at a time, or an old list that was left beside the new one could hide it.
        let (mut usable, mut current) = (Vec::new(), Vec::new());
        for list in &lists {
            match verify(&[list], Unlisted::Allow, Expiry::Ignore) {
                Err(Error::CertRevoked) => return Verdict::Revoked,
                Err(_) => continue,
                Ok(()) => usable.push(list),
            }
            current.extend(verify(&[list], Unlisted::Allow, Expiry::Enforce).map(|()| list));
        }
        let cover = |lists| verify(lists, Unlisted::Deny, Expiry::Ignore).is_ok();
        match cover(&usable) {
            true => Verdict::Sound { lists_are_current: cover(&current) },
            false => Verdict::NoList,
        }
    }

    fn verify(
        &self,
        server: &CertificateDer<'_>,
        revocation: Option<RevocationOptions<'_>>,
    ) -> Result<(), Error> {
        let authorities = self.trusted.iter().filter(|der| is_authority(der));
        let anchors: Vec<_> = authorities.flat_map(anchor_from_trusted_cert).collect();
        let (now, usage) = (UnixTime::now(), KeyUsage::server_auth());
        EndEntityCert::try_from(server)?
            .verify_for_usage(
                ALL_VERIFICATION_ALGS,
                &anchors,
                &self.issuers,
                now,
                usage,
                revocation,
                None,
            )
            .map(drop)
    }
}

fn is_authority(der: &[u8]) -> bool {
    let parsed = Certificate::from_der(der).ok();
    let limits = parsed.and_then(|parsed| parsed.tbs_certificate.get::<BasicConstraints>().ok()?);
    limits.is_some_and(|(_, limits)| limits.ca)
}
