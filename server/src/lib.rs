//! Lockpoint's PostgreSQL wire protocol server.
//!
//! One thread accepts connections and deals them out to worker threads. A worker runs each of its connections as a
//! fiber, so everything from the message loop down is plain synchronous code that may wait anywhere without holding
//! up the thread, and a short statement runs from read to write on the thread that received it.
//!
//! | Module | Its job |
//! |---|---|
//! | `endpoint` | The bound sockets: TCP and Unix |
//! | `listener` | Threads, accepting, shutting down |
//! | `fiber` | Stacks that can be parked while a future is pending |
//! | `startup` | From a new socket to a session, or a cancel request |
//! | `tls`, `access` | Encryption, and proof of the password |
//! | `parameters` | What a start-up packet asks for |
//! | `cancel` | The keys of cancel requests |
//! | `connection` | The message loop: simple and extended queries |
//! | `socket` | Buffers and framing |
//! | `client` | What a session sends to and asks of its client |
//! | `reply` | The messages that pgwire does not encode: rows, descriptions and errors |
//! | `page` | The live page and the metrics, over HTTP |

mod access;
mod cancel;
mod client;
mod connection;
mod endpoint;
mod fiber;
mod listener;
mod page;
mod parameters;
mod reply;
mod service_thread;
mod socket;
mod startup;
mod tls;

pub use access::Access;
pub use endpoint::Endpoints;
pub use listener::Server;
pub use page::Page;
pub use tls::Tls;
