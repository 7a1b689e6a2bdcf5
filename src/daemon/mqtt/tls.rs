//! Certificates, and what to do about those that are refused.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Error, Result, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::config::Mqtt;

const RECIPE: &str = "make it anew with a subjectAltName, as the manual's MQTT page shows under Certificates";
/// rustls names these faults only in the text of its errors.
const FAULTS: [(&str, &str); 4] = [
    (
        "UnsupportedCertVersion",
        "is of X.509 version 1, as `openssl x509 -req` makes it without extensions, and only version 3 is taken",
    ),
    ("CaUsedAsEndEntity", "is an authority's own, and must be one that an authority has signed"),
    ("NotValidForName", NAME_FAULT),
    ("not valid for name", NAME_FAULT),
];
const NAME_FAULT: &str = "does not have the url's host in its subjectAltName, and a common name does not count";

fn fault_in(error: &impl ToString) -> Option<&'static str> {
    let text = error.to_string();
    FAULTS.iter().find(|(sign, _)| text.contains(sign)).map(|(_, fault)| *fault)
}

pub fn explain_handshake(error: Error) -> Error {
    match fault_in(&error) {
        Some(fault) => anyhow!("the broker's certificate {fault}; {RECIPE} ({error})"),
        None => error,
    }
}

fn explain_own(error: rustls::Error, certificate: &Path) -> Error {
    let certificate = certificate.display();
    match (fault_in(&error), &error) {
        (Some(fault), _) => anyhow!("the certificate in {certificate} {fault}; {RECIPE}"),
        (None, rustls::Error::InconsistentKeys(_)) => anyhow!("cert_file and key_file do not go together ({error})"),
        (None, _) => anyhow!("the certificate in {certificate} or its key cannot be used ({error})"),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let found = found.with_context(|| format!("cannot read the certificates in {}", path.display()))?;
    ensure!(!found.is_empty(), "{} holds no certificate; it must be in PEM form", path.display());
    Ok(found)
}

/// Trusts `ca_file` alone if it is given, and otherwise the system's authorities.
pub fn client_config(settings: &Mqtt) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        settings.ca_file.as_deref().map_or_else(|| Ok(rustls_native_certs::load_native_certs().certs), certificates)?,
    );
    ensure!(!roots.is_empty(), "there is no certificate authority to trust; set ca_file");
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots);
    let (Some(certificate), Some(key)) = (&settings.cert_file, &settings.key_file) else {
        return Ok(builder.with_no_client_auth());
    };
    let key = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read an unencrypted PEM key from {}", key.display()))?;
    builder.with_client_auth_cert(certificates(certificate)?, key).map_err(|error| explain_own(error, certificate))
}
