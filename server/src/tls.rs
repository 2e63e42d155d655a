//! The server's certificate and key.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use lockpoint_types::{Error, Result, error};
use ring::digest;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

pub struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    /// What SCRAM binds to. `None` if the certificate's signature names no hash, as with Ed25519.
    pub(crate) certificate_hash: Option<Vec<u8>>,
}

impl Tls {
    /// Both files are PEM. The first holds the server's certificate and then any intermediate ones.
    pub fn load(certificate: &Path, key: &Path) -> Result<Tls> {
        let chain = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let chain = chain.and_then(|chain| {
            if chain.is_empty() {
                Err(pem::Error::NoItemsFound)
            } else {
                Ok(chain)
            }
        });
        let chain = chain.map_err(|cause| unusable("certificate", certificate, cause))?;
        let private =
            PrivateKeyDer::from_pem_file(key).map_err(|cause| unusable("key", key, cause))?;
        let certificate_hash =
            signature_hash(&chain[0]).map(|hash| digest::digest(hash, &chain[0]).as_ref().to_vec());
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but builds with a C compiler alone"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder
                    .with_no_client_auth()
                    .with_single_cert(chain, private)
            });
        let config = config.map_err(|cause| unusable("key", key, cause))?;
        Ok(Tls {
            acceptor: Arc::new(config).into(),
            certificate_hash,
        })
    }
}

fn unusable(what: &str, path: &Path, cause: impl Display) -> Error {
    error!(
        CONFIG_FILE_ERROR,
        "could not use {} as the TLS {what}: {cause}",
        path.display()
    )
    .hint("--tls-cert takes a PEM certificate, and --tls-key its PEM key without a passphrase.")
}

/// The hash that RFC 5929 chooses for a certificate: that of its signature, but at least SHA-256.
fn signature_hash(certificate: &[u8]) -> Option<&'static digest::Algorithm> {
    const RSA: &[u8] = &[0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 1, 1];
    const ECDSA: &[u8] = &[0x2A, 0x86, 0x48, 0xCE, 0x3D, 4, 3];
    let (fields, _) = der_element(certificate)?;
    let (_signed_part, rest) = der_element(fields)?;
    let (oid, _) = der_element(der_element(rest)?.0)?;
    match oid.split_last()? {
        (4 | 5 | 11, RSA) | (2, ECDSA) => Some(&digest::SHA256),
        (12, RSA) | (3, ECDSA) => Some(&digest::SHA384),
        (13, RSA) | (4, ECDSA) => Some(&digest::SHA512),
        _ => None,
    }
}

/// The contents of the first DER element, and what follows it.
fn der_element(der: &[u8]) -> Option<(&[u8], &[u8])> {
    match der {
        [_tag, length @ 0..=0x7F, rest @ ..] => rest.split_at_checked(usize::from(*length)),
        [_tag, form @ 0x81..=0x83, rest @ ..] => {
            let (digits, rest) = rest.split_at_checked(usize::from(form - 0x80))?;
            rest.split_at_checked(
                digits
                    .iter()
                    .fold(0, |length, &digit| length << 8 | usize::from(digit)),
            )
        }
        _ => None,
    }
}
