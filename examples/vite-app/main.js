import { join } from 'steelyard/client';

const show = (id, text) => {
  document.getElementById(id).textContent = text;
};

async function contribute({ url, token, data }) {
  const client = await join({
    url,
    token,
    data,
    mayTrain: () => !navigator.connection?.saveData,
    on: { status: ({ phase, detail, round, rounds }) => show('status', `${round}/${rounds} ${detail ?? phase}`) },
  });
  document.getElementById('pause').onchange = ({ target }) => (target.checked ? client.pause() : client.resume());

  const { weight } = await client.finished;
  const [{ prediction }] = await client.predict([{ temperature: 48, vibration: 1.4, rpm: 1510 }]);
  show('result', `Our weight is ${weight.toFixed(3)}. A cool, quiet bearing is ${prediction}.`);
}

document.querySelector('form').onsubmit = (event) => {
  event.preventDefault();
  contribute(Object.fromEntries(new FormData(event.target))).catch((error) => show('result', error.message));
};
