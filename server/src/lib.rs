//! Lockpoint's PostgreSQL wire protocol server.
//!
//! One thread accepts connections and deals them out to worker threads. A worker runs each of its connections as a
//! fiber, so everything from the message loop down is plain synchronous code that may wait anywhere without holding
//! up the thread, and a short statement runs from read to write on the thread that received it.
//!
//! | Module | Its job |
//! |---|---|
//! | `listener` | Threads, accepting, shutting down |
//! | `fiber` | Stacks that can be parked while a future is pending |
//! | `startup` | From a new socket to a session, or a cancel request |
//! | `connection` | The message loop: simple and extended queries |
//! | `socket` | Buffers and framing |
//! | `client` | What a session sends to and asks of its client |
//! | `reply` | Encoding of rows, descriptions and errors |

mod client;
mod connection;
mod fiber;
mod listener;
mod reply;
mod socket;
mod startup;

pub use listener::Server;
