//! OTLP over gRPC or HTTP.

use std::sync::Arc;

use flowpick_tls::Authority;
use flowpick_tls::rustls::RootCertStore;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::{Protocol, SpanExporter, WithExportConfig, WithHttpConfig, WithTonicConfig};
use tonic::transport::ClientTlsConfig;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::destination::Destination;
use super::queue::Progress;

const LONGEST_ANSWER: u64 = 64 << 10;

/// This must be called within a tokio runtime.
pub(super) fn exporter(destination: &Destination, progress: Arc<Progress>) -> Result<SpanExporter, String> {
    let trusted = match &destination.authority {
        _ if !destination.is_secure() => Ok(Vec::new()),
        Some(file) => Authority::load(file).map(|authority| authority.certificates()),
        None => Authority::system().map(|authority| authority.certificates()),
    };
    let (trusted, url) = (trusted.map_err(|error| error.to_string())?, destination.url.to_string());
    let built = if destination.grpc {
        let mut builder = SpanExporter::builder().with_tonic().with_protocol(Protocol::Grpc);
        if destination.is_secure() {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(trusted);
            builder = builder.with_tls_config(ClientTlsConfig::new().trust_anchors(store.roots));
        }
        builder.with_endpoint(url).with_timeout(destination.timeout).build()
    } else {
        let roots = RootCerts::from(trusted.iter().map(|der| Certificate::from_der(der).to_owned()));
        let tls = TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(flowpick_tls::provider());
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .timeout_global(Some(destination.timeout))
            .http_status_as_error(false)
            .proxy(None)
            // A redirect would take the headers, which are often credentials, to another host.
            .max_redirects(0);
        let builder = SpanExporter::builder().with_http().with_protocol(Protocol::HttpBinary);
        let client = Client { agent: config.build().new_agent(), progress };
        builder.with_http_client(client).with_endpoint(url).with_timeout(destination.timeout).build()
    };
    built.map_err(|error| error.to_string())
}

/// It blocks, which the thread that exports is there for.
#[derive(Debug)]
struct Client {
    agent: ureq::Agent,
    progress: Arc<Progress>,
}

#[tonic::async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let answer = self.agent.run(request.map(Vec::from)).and_then(|response| {
            let (head, mut body) = response.into_parts();
            Ok(Response::from_parts(head, body.with_config().limit(LONGEST_ANSWER).read_to_vec()?.into()))
        });
        // The exporter would say only "network error".
        Ok(answer.inspect_err(|cause| self.progress.fail(cause))?)
    }
}
