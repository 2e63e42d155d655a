//! The server's certificate and key.

use std::fmt::Display;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use lockpoint_executor::instance::Encryption;
use lockpoint_types::{Error, Result, error};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConnection;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::ObjectIdentifier;
use x509_cert::der::oid::db::rfc5912;

/// The protocol's name in ALPN. A client that begins with the TLS handshake must ask for it.
const ALPN_NAME: &[u8] = b"postgresql";

/// The signatures for which pgwire and clients agree on the hash that RFC 5929 binds to. For any other, such as
/// Ed25519, pgwire would offer a binding that libpq cannot compute, and libpq would give up.
const BINDABLE_SIGNATURES: [ObjectIdentifier; 8] = [
    rfc5912::MD_5_WITH_RSA_ENCRYPTION,
    rfc5912::SHA_1_WITH_RSA_ENCRYPTION,
    rfc5912::SHA_256_WITH_RSA_ENCRYPTION,
    rfc5912::SHA_384_WITH_RSA_ENCRYPTION,
    rfc5912::SHA_512_WITH_RSA_ENCRYPTION,
    rfc5912::ECDSA_WITH_SHA_256,
    rfc5912::ECDSA_WITH_SHA_384,
    rfc5912::ECDSA_WITH_SHA_512,
];

/// A certificate, and a key that is known to belong to it.
pub struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    /// The certificate's file, if SCRAM can bind to it.
    pub(crate) binding_pem: Option<Vec<u8>>,
}

impl Tls {
    /// Both files are PEM. The first holds the server's certificate and then any intermediate ones.
    pub fn load(certificate: &Path, key: &Path) -> Result<Tls> {
        let bad_certificate = |cause| unusable("certificate", certificate, cause);
        let pem = fs::read(certificate)
            .map_err(pem::Error::Io)
            .map_err(bad_certificate)?;
        let chain = CertificateDer::pem_slice_iter(&pem)
            .collect::<Result<Vec<_>, _>>()
            .map_err(bad_certificate)?;
        let Some(own) = chain.first() else {
            return Err(bad_certificate(pem::Error::NoItemsFound));
        };
        let binding_pem = is_bindable(own).then_some(pem);

        let private =
            PrivateKeyDer::from_pem_file(key).map_err(|cause| unusable("key", key, cause))?;
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but builds with a C compiler alone"
        )]
        let provider = Arc::new(crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder
                    .with_no_client_auth()
                    .with_single_cert(chain, private)
            })
            .map_err(|cause| unusable("key", key, cause))?;
        config.alpn_protocols = vec![ALPN_NAME.to_vec()];
        Ok(Tls {
            acceptor: Arc::new(config).into(),
            binding_pem,
        })
    }
}

fn is_bindable(certificate: &[u8]) -> bool {
    Certificate::from_der(certificate)
        .is_ok_and(|it| BINDABLE_SIGNATURES.contains(&it.signature_algorithm().oid))
}

fn unusable(what: &str, path: &Path, cause: impl Display) -> Error {
    error!(
        CONFIG_FILE_ERROR,
        "could not use {} as the TLS {what}: {cause}",
        path.display()
    )
    .hint("--tls-cert takes a PEM certificate, and --tls-key its PEM key without a passphrase.")
}

/// What a handshake agreed on, in the names that OpenSSL and so PostgreSQL give.
pub(crate) fn describe(connection: &ServerConnection) -> Option<Encryption> {
    let suite = connection.negotiated_cipher_suite()?.suite().as_str()?;
    let (version, cipher) = match suite.strip_prefix("TLS13_") {
        Some(cipher) => ("TLSv1.3", format!("TLS_{cipher}")),
        None => {
            let words = suite.trim_start_matches("TLS_").replace("_WITH", "");
            let words = words
                .replace("AES_", "AES")
                .replace("POLY1305_SHA256", "POLY1305");
            ("TLSv1.2", words.replace('_', "-"))
        }
    };
    let key_bits = if suite.contains("AES_128") { 128 } else { 256 };
    Some(Encryption {
        version,
        cipher,
        key_bits,
    })
}
