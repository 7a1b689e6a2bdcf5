//! Stands before Mosquitto, and adds two limits of AWS IoT that Mosquitto has no setting for. MQTT 5 only.

use std::io::{Read, Result, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

const CONNACK: u8 = 0x20;
const SUBSCRIBE: u8 = 0x82;
const SESSION_EXPIRY: u8 = 0x11;
const MOST_FILTERS: usize = 8;

pub struct Gate {
    pub port: u16,
    is_closed: Arc<AtomicBool>,
}

fn filters(subscribe: &[u8]) -> usize {
    // After the packet id and an empty list of properties, each has its length, its text and a byte of options.
    let next = |at: &usize| Some(at + 3 + usize::from(u16::from_be_bytes([subscribe[*at], subscribe[at + 1]])));
    std::iter::successors(Some(3), |at| next(at).filter(|next| *next < subscribe.len())).count()
}

fn pass_on(mut from: &TcpStream, mut to: &TcpStream, session_seconds: u32) -> Result<()> {
    loop {
        let mut head = vec![0; 2];
        from.read_exact(&mut head)?;
        while head[head.len() - 1] >= 0x80 {
            let mut digit = [0];
            from.read_exact(&mut digit)?;
            head.push(digit[0]);
        }
        let mut body = vec![0; head[1..].iter().rev().fold(0, |length, digit| length << 7 | usize::from(digit & 0x7f))];
        from.read_exact(&mut body)?;
        if head[0] == SUBSCRIBE && filters(&body) > MOST_FILTERS {
            return Ok(());
        }
        if head[0] == CONNACK {
            body.push(SESSION_EXPIRY);
            body.extend(session_seconds.to_be_bytes());
            (head[1], body[2]) = (head[1] + 5, body[2] + 5);
        }
        to.write_all(&[head, body].concat())?;
    }
}

impl Gate {
    pub fn before(broker_port: u16, session_seconds: u32) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let gate = Self { port: listener.local_addr().unwrap().port(), is_closed: Arc::default() };
        let is_closed = gate.is_closed.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !is_closed.load(Ordering::Relaxed)) {
                let Ok(broker) = TcpStream::connect(("127.0.0.1", broker_port)) else { continue };
                let (client, broker) = (Arc::new(client), Arc::new(broker));
                for (from, to) in [(client.clone(), broker.clone()), (broker, client)] {
                    std::thread::spawn(move || {
                        let _ = to.set_nodelay(true).and_then(|()| pass_on(&from, &to, session_seconds));
                        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
                    });
                }
            }
        });
        gate
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.is_closed.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}
