//! Sorts incoming calls into a bounded queue for each caller, and serves each queue in order.

use std::{collections::HashMap, pin::pin, sync::Arc, time::Duration};

use airspyd_model::{ErrorKind, Refusal, dbus};
use futures_util::StreamExt;
use tokio::sync::{mpsc, oneshot};
use zbus::{
    Message, MessageStream,
    message::{Flags, Type},
};

use super::{
    call::{Call, Incoming},
    request::{self, Decoded, Rejection},
    rights::{self, Denial},
    shared::Shared,
    signals,
};

/// Enough for a station that opens all its channels at once.
const MOST_WAITING: usize = 1024;
/// Several times what any real call needs.
const LONGEST_CALL: usize = 8 * 1024;
/// Far longer than a busy bus takes to answer, and shorter than our clients wait.
const BUS_STALL_TIMEOUT: Duration = Duration::from_secs(5);

pub async fn run(shared: Arc<Shared>, mut messages: MessageStream) {
    let mut queues = HashMap::<String, mpsc::Sender<Message>>::new();
    while let Some(Ok(message)) = messages.next().await {
        if is_misdirected_signal(&message) {
            report_dropped(&shared, &message, "it came as a signal, not as a method call");
        }
        let sender = message.header().sender().map(|name| name.to_string());
        let Some(caller) = sender.filter(|_| message.message_type() == Type::MethodCall) else { continue };
        let excess = if message.data().len() > LONGEST_CALL || !message.data().fds().is_empty() {
            format!("a call may have up to {LONGEST_CALL} bytes, and no file descriptors")
        } else {
            // A queue closes when it runs empty. The runtime has one thread, so none closes
            // between here and `try_send`.
            queues.retain(|_, queue| !queue.is_closed());
            let queue = queues.entry(caller).or_insert_with_key(|caller| {
                let (queue, calls) = mpsc::channel(MOST_WAITING);
                tokio::spawn(serve(shared.clone(), caller.clone(), calls));
                queue
            });
            match queue.try_send(message.clone()) {
                Ok(()) => continue,
                Err(_) => format!("{MOST_WAITING} of your calls are waiting; wait for their replies"),
            }
        };
        reply(&shared, &message, Err(Refusal::new(ErrorKind::LimitsExceeded, excess).into())).await;
    }
    let _ = shared.incoming.send(Incoming::Disconnected).await;
}

async fn serve(shared: Arc<Shared>, caller: String, mut calls: mpsc::Receiver<Message>) {
    while let Ok(call) = calls.try_recv() {
        let outcome = carry_out(&shared, &caller, &call).await;
        let has_descriptors = outcome.as_ref().is_ok_and(|reply| !reply.data().fds().is_empty());
        let _ = signals::flush(&shared).await;
        reply(&shared, &call, outcome).await;
        if has_descriptors {
            warn_if_bus_stalls(&shared, &caller).await;
        }
        // Answering from the published objects never waits, and must not starve the others.
        tokio::task::yield_now().await;
    }
}

async fn carry_out(shared: &Shared, caller: &str, call: &Message) -> Result<Message, Rejection> {
    let (header, objects) = (call.header(), shared.objects());
    let (method, mut request) = match request::decode(call, &objects)? {
        Decoded::Reply(reply) => return Ok(reply),
        Decoded::Request(method, request) => (method, request),
    };
    let right = rights::needed(method, &request, caller, &objects);
    let identify = async {
        let identified = rights::check(shared, &header, caller, right).await?;
        rights::grant_tuning(shared, &header, caller, &mut request).await.map(|()| identified)
    };
    let caller = match identify.await {
        Ok(caller) => caller,
        Err(Denial::Refused(refusal)) => return Err(refusal.into()),
        Err(Denial::CallerLeft) => {
            let cause = "its sender left the bus before its rights could be checked";
            report_dropped(shared, call, cause);
            return Err(Refusal::new(ErrorKind::AccessDenied, cause).into());
        }
    };
    let (reply, answer) = oneshot::channel();
    let _ = shared.incoming.send(Incoming::Call(Call { request, caller, reply })).await;
    let stopping = |_| Refusal::new(ErrorKind::NotRunning, "airspyd is stopping; try again when it is back");
    answer.await.map_err(stopping)??.into_reply(&header)
}

/// What `dbus-send` makes of a call unless it is told otherwise: a signal that is addressed to us.
fn is_misdirected_signal(message: &Message) -> bool {
    let header = message.header();
    message.message_type() == Type::Signal
        && header.destination().is_some()
        && header.path().is_some_and(|path| path.starts_with(dbus::ROOT))
}

/// Never waits: under a flood, the line is lost.
fn report_dropped(shared: &Shared, call: &Message, cause: &str) {
    let header = call.header();
    let (Some(member), Some(sender)) = (header.member(), header.sender()) else { return };
    let _ = shared.incoming.try_send(Incoming::Dropped(format!(
        "{member} from {sender} was not carried out: {cause}. Wait for the reply, as busctl and \
         `dbus-send --print-reply` do"
    )));
}

/// dbus-daemon stops reading from us while 64 of our descriptors wait in the queue of a client that
/// does not read. Only the bus sees that coming, so the best we can do is to say whom to end.
async fn warn_if_bus_stalls(shared: &Shared, caller: &str) {
    let mut answer = pin!(airspyd_connection::ask_bus::<String>(&shared.connection, "GetId", &()));
    if tokio::time::timeout(BUS_STALL_TIMEOUT, &mut answer).await.is_err() {
        tracing::warn!(
            "the bus has stopped taking our messages, probably because {caller} opens streams and does not \
             read the replies; samples still flow. Find that program with `busctl status {caller}`, and end it"
        );
        if answer.await.is_ok() {
            tracing::info!("the bus takes our messages again");
        }
    }
}

async fn reply(shared: &Shared, call: &Message, outcome: Result<Message, Rejection>) {
    if call.primary_header().flags().contains(Flags::NO_REPLY_EXPECTED) {
        return;
    }
    let rejection = match outcome {
        Ok(reply) => match shared.connection.send(&reply).await {
            Ok(()) => return,
            // The kernel counts all of a user's descriptors in transit against our limit on open files.
            Err(error) => Refusal::out_of_resources("send its reply", error).into(),
        },
        Err(rejection) => rejection,
    };
    if let Ok(reply) = rejection.into_reply(&call.header()) {
        // If the bus is gone, `run` finds out.
        let _ = shared.connection.send(&reply).await;
    }
}
