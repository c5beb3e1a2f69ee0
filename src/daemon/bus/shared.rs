//! [`Shared`] is the state that the bus's tasks have in common.

use std::sync::Arc;

use airspyd_model::Bus;
use tokio::sync::{Mutex, mpsc, watch};
use zbus::Connection;

use super::{call::Incoming, objects::Objects};

pub struct Shared {
    pub connection: Connection,
    pub bus: Bus,
    pub objects: watch::Sender<Arc<Objects>>,
    /// The objects as the signals sent so far describe them.
    pub announced: Mutex<Arc<Objects>>,
    pub incoming: mpsc::Sender<Incoming>,
}

impl Shared {
    pub fn objects(&self) -> Arc<Objects> {
        self.objects.borrow().clone()
    }
}
