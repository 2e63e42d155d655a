//! The live page and the metrics, over HTTP, on a thread of their own.
//!
//! Nothing here changes anything. The page's files are part of the binary, and its policy lets it load no others.

mod admission;

use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use lockpoint_executor::Instance;
use lockpoint_executor::monitor::{Monitor, metrics, overview};
use tokio::sync::Semaphore;

use crate::service_thread::{ServiceThread, runtime};

const CONNECTIONS_MAX: usize = 64;
/// A connection carries one request, and has this long for all of it.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(5);
const HEADER_BYTES_MAX: usize = 16 << 10;
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      frame-ancestors 'none'; base-uri 'none'; form-action 'none'";
const TEXT: &str = "text/plain; charset=utf-8";

/// A running HTTP server, which stops when dropped.
pub struct Page {
    address: SocketAddr,
    _thread: ServiceThread,
}

struct Site {
    instance: Arc<Instance>,
    password: Option<String>,
}

/// The answer to a request, but for the headers that all answers share.
struct Reply {
    status: StatusCode,
    content_type: &'static str,
    body: Bytes,
}

impl Page {
    /// With a password, every request must give it, by basic authentication.
    pub fn start(
        listener: TcpListener,
        instance: Arc<Instance>,
        password: Option<String>,
    ) -> io::Result<Page> {
        listener.set_nonblocking(true)?;
        Monitor::start(&instance);
        let address = listener.local_addr()?;
        let runtime = runtime()?;
        let listener = {
            let _context = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let thread = ServiceThread::spawn("page", move |stopped| {
            runtime.spawn(accept(listener, Arc::new(Site { instance, password })));
            _ = runtime.block_on(stopped);
        })?;
        Ok(Page {
            address,
            _thread: thread,
        })
    }

    /// Where the page is served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

async fn accept(listener: tokio::net::TcpListener, site: Arc<Site>) {
    let places = Arc::new(Semaphore::new(CONNECTIONS_MAX));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY).await;
            continue;
        };
        let site = site.clone();
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(site.answer(&request)))
        });
        let mut builder = http1::Builder::new();
        let connection = builder
            .keep_alive(false)
            .max_buf_size(HEADER_BYTES_MAX)
            .serve_connection(TokioIo::new(socket), service);
        tokio::spawn(async move {
            // A client that fails or stalls harms only itself.
            tokio::time::timeout(CONNECTION_TIMEOUT, connection)
                .await
                .ok();
            drop(place);
        });
    }
}

impl Site {
    fn answer<B>(&self, request: &Request<B>) -> Response<Full<Bytes>> {
        let Reply {
            status,
            content_type,
            body,
        } = self.route(request);
        let mut response = Response::new(Full::new(body));
        *response.status_mut() = status;
        let mut add = |name, value| {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value));
        };
        add(header::CONTENT_TYPE, content_type);
        add(header::CONTENT_SECURITY_POLICY, POLICY);
        add(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        add(header::CACHE_CONTROL, "no-store");
        match status {
            StatusCode::UNAUTHORIZED => add(
                header::WWW_AUTHENTICATE,
                "Basic realm=\"Lockpoint\", charset=\"UTF-8\"",
            ),
            StatusCode::METHOD_NOT_ALLOWED => add(header::ALLOW, "GET, HEAD"),
            _ => {}
        }
        response
    }

    fn route<B>(&self, request: &Request<B>) -> Reply {
        let text_of = |name| {
            request
                .headers()
                .get(name)
                .and_then(|value| value.to_str().ok())
        };
        let refusal = |status, reason: &'static str| Reply {
            status,
            content_type: TEXT,
            body: reason.into(),
        };
        if !text_of(header::HOST).is_some_and(admission::is_own_host) {
            return refusal(
                StatusCode::FORBIDDEN,
                "Address this page as localhost or by its IP address.\n",
            );
        }
        if self
            .password
            .as_ref()
            .is_some_and(|it| !admission::gives_password(text_of(header::AUTHORIZATION), it))
        {
            return refusal(
                StatusCode::UNAUTHORIZED,
                "Give the server's password, with any user name.\n",
            );
        }
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            return refusal(StatusCode::METHOD_NOT_ALLOWED, "This page is read-only.\n");
        }
        let monitor = Monitor::start(&self.instance);
        let found = |content_type, body| Reply {
            status: StatusCode::OK,
            content_type,
            body,
        };
        match request.uri().path() {
            "/" => found(
                "text/html; charset=utf-8",
                include_str!("index.html").into(),
            ),
            "/page.css" => found("text/css; charset=utf-8", include_str!("page.css").into()),
            "/page.js" => found(
                "text/javascript; charset=utf-8",
                include_str!("page.js").into(),
            ),
            "/page.json" => found("application/json", overview(&self.instance, monitor).into()),
            "/metrics" => found(
                "text/plain; version=0.0.4; charset=utf-8",
                metrics(&self.instance, monitor).into(),
            ),
            _ => refusal(StatusCode::NOT_FOUND, "There is only / and /metrics.\n"),
        }
    }
}
