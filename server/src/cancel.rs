//! Cancel requests. One comes on a socket of its own, and proves itself with the key that its session was given.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use lockpoint_executor::Instance;
use pgwire::api::cancel::CancelHandler;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::startup::SecretKey;
use subtle::ConstantTimeEq;

/// The key of each open session, by process ID.
pub struct CancelKeys {
    instance: Arc<Instance>,
    keys: Mutex<HashMap<i32, Bytes>>,
}

/// A key works for as long as this lives.
pub struct Registration<'a> {
    cancel_keys: &'a CancelKeys,
    pid: i32,
}

impl CancelKeys {
    pub fn new(instance: Arc<Instance>) -> CancelKeys {
        CancelKeys {
            instance,
            keys: Mutex::default(),
        }
    }

    /// Drop the result before the session closes, since another may then get its process ID.
    pub fn register(&self, pid: i32, key: &SecretKey) -> Registration<'_> {
        self.lock().insert(pid, key.to_bytes());
        Registration {
            cancel_keys: self,
            pid,
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<i32, Bytes>> {
        self.keys.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.cancel_keys.lock().remove(&self.pid);
    }
}

#[async_trait]
impl CancelHandler for CancelKeys {
    /// A wrong key does nothing, and the sender is not told.
    async fn on_cancel_request(&self, request: CancelRequest) {
        let keys = self.lock();
        if let Some(key) = keys.get(&request.pid)
            && bool::from(key.ct_eq(&request.secret_key.to_bytes()))
        {
            self.instance.cancel(request.pid);
        }
    }
}
